"""When plain simulation has seen enough of one SNR: by a count of errors, or by the width of its interval."""

from dataclasses import dataclass
from typing import Any

from efaa._base import checks as check
from efaa._simulation.tally import Tally

LEAST_FAILURES = 50  # fewer failed vectors may not have shown their worst bursts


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

    def reached(self, tally: Tally) -> float:
        """How far a tally has come."""
        return tally.last_errors

    def enough(self, reached: float) -> bool:
        """Whether that ends the SNR."""
        return self.min_errors is not None and reached >= self.min_errors

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about them. netCDF cannot hold None."""
        return {"min_errors": self.min_errors or "none", "max_vectors": self.max_vectors}


@dataclass(frozen=True)
class Precision:
    """The limits of ``simulate_rare``, for vectors of ``width`` bits. Its methods answer as those of ``Limits``."""

    relative_error: float
    max_vectors: int
    width: int

    def reached(self, tally: Tally) -> float:
        """The BER over its interval's half-width, once enough vectors have failed to show their worst bursts."""
        if tally.failures[-1] < max(self.width, LEAST_FAILURES):
            return 0
        ber, low, high = (values[-1] for values in tally.interval(self.width))
        return float(2 * ber / max(high - low, 1e-9 * ber))

    def enough(self, reached: float) -> bool:
        """Whether that ends the SNR."""
        return reached * self.relative_error >= 1

    @property
    def attrs(self) -> dict[str, Any]:
        """What a stored result says about them."""
        return {"relative_error": self.relative_error, "max_vectors": self.max_vectors}
