"""What a coded link asks of the detector's EXIT curve."""

import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._prediction.exit_curves import PRIORS
from efaa._prediction.ldpc import LdpcCode

RECEIVERS = ("separate", "iterative")


def area(curve: Floats) -> float:
    """The area under an EXIT curve, which is nearly the highest rate that an iterative receiver can carry."""
    return float(PchipInterpolator(PRIORS, curve).integrate(0, 1))


@dataclass(frozen=True)
class Receiver:
    """A code, and whether its decoder sends priors back to the detector."""

    rate: float
    ldpc: LdpcCode | None  # None for an ideal code
    iterative: bool

    @classmethod
    def checked(cls, code: ArrayLike, punctured: ArrayLike, receiver: str) -> "Receiver":
        """Check the arguments of ``coded_threshold``."""
        iterative = check.spelling("receiver", receiver, RECEIVERS) == "iterative"
        if not isinstance(code, numbers.Real):
            ldpc = LdpcCode(code, punctured)
            return cls(ldpc.rate, ldpc, iterative)
        if np.size(punctured):
            raise ValueError("punctured applies to a base matrix, but code is a rate")
        return cls(check.real("the rate of a code", code, 0, 1), None, iterative)

    @property
    def name(self) -> str:
        """One of the ``RECEIVERS``."""
        return RECEIVERS[self.iterative]

    @property
    def priors_needed(self) -> int:
        """How many of the ``PRIORS`` matter. A real decoder finishes by itself before its priors are perfect."""
        if not self.iterative:
            return 1
        if self.ldpc is None:
            return len(PRIORS)
        return min(int(np.searchsorted(PRIORS, self.ldpc.exit_curve[1].max())) + 2, len(PRIORS))

    def margin(self, curve: Floats) -> float:
        """The bits of information to spare, given the detector's curve at those priors. Below 0, the link fails."""
        if not self.iterative:
            return float(curve[0]) - (self.ldpc.threshold if self.ldpc else self.rate)
        if self.ldpc is None:
            return area(curve) - self.rate
        inputs, priors = self.ldpc.exit_curve
        detector = PchipInterpolator(PRIORS[: len(curve)], curve)
        return float((detector(priors) - inputs).min())  # the narrowest place in the tunnel
