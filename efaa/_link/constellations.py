"""Constellations. A square QAM symbol is two independent Gray-mapped PAM symbols."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from efaa._base import Bools, Floats, check


@dataclass(frozen=True)
class Constellation:
    """``dimensions`` real symbols, each of which carries ``depth`` bits."""

    name: str
    dimensions: int
    depth: int

    @property
    def bits(self) -> int:
        """Those of a complex symbol."""
        return self.dimensions * self.depth

    @property
    def amplitude(self) -> float:
        """The factor on the levels that gives the complex symbol unit energy."""
        return self.dimensions**-0.5

    @property
    def half_distance(self) -> float:
        """Half the distance between neighbouring levels."""
        return (3 / (4**self.depth - 1)) ** 0.5

    @cached_property
    def levels(self) -> Floats:
        """The values of one real symbol, ascending, with unit mean energy."""
        count = 2**self.depth
        return np.arange(1 - count, count, 2) * self.half_distance

    @cached_property
    def labels(self) -> Bools:
        """The Gray label of each level, shaped (level, bit)."""
        index = np.arange(2**self.depth)
        gray = index ^ (index >> 1)
        places = np.arange(self.depth)[::-1]  # the most significant bit comes first
        return (gray[:, None] >> places) & 1 == 1


_SIZES = {"bpsk": (1, 1), "qpsk": (2, 1), "16qam": (2, 2), "64qam": (2, 3), "256qam": (2, 4)}  # dimensions and depth
_SYNONYMS = {"4qam": "qpsk", "qam16": "16qam", "qam64": "64qam", "qam256": "256qam"}


def constellation(modulation: str) -> Constellation:
    """The symbols of a modulation, for writing a detector or a transmitter of your own.

    A complex symbol is made of ``dimensions`` real ones: its real and its imaginary part, or for BPSK the first alone.
    Each is ``amplitude`` times one of the ``levels``, which ascend and have a mean square of 1, and it carries the
    ``depth`` bits in that level's row of ``labels``. The bits of a vector are those of the real parts, stream by
    stream, and then those of the imaginary parts.

    >>> import efaa
    >>> symbols = efaa.constellation("16qam")
    >>> print((symbols.amplitude * symbols.levels).round(3), symbols.labels.astype(int).tolist())
    [-0.949 -0.316  0.316  0.949] [[0, 0], [0, 1], [1, 1], [1, 0]]
    """
    name = check.spelling("modulation", modulation, _SIZES, **_SYNONYMS)
    return Constellation(name, *_SIZES[name])  # a new one, so that a caller who changes its arrays harms no other
