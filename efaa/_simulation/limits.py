"""When a simulation has seen enough of one SNR."""

from dataclasses import dataclass
from typing import Any

from efaa._base import checks as check


@dataclass(frozen=True)
class Limits:
    """An SNR ends at ``min_errors`` bit errors in the last iteration, or at ``max_vectors``."""

    min_errors: int | None
    max_vectors: int

    @classmethod
    def checked(cls, min_errors: int | None, max_vectors: int) -> "Limits":
        """Check the two arguments of ``simulate``."""
        errors = None if min_errors is None else check.integer("min_errors", min_errors)
        return cls(errors, check.integer("max_vectors", max_vectors))

    def enough(self, errors: int) -> bool:
        """Whether this many errors end the SNR."""
        return self.min_errors is not None and errors >= self.min_errors

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about them. netCDF cannot hold None."""
        return {"min_errors": self.min_errors or "none", "max_vectors": self.max_vectors}
