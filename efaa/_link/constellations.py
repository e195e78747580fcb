"""Constellations. A square QAM symbol is two independent Gray-mapped PAM symbols."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from efaa._base.checks import Floats, choice


@dataclass(frozen=True)
class Constellation:
    """``dimensions`` real symbols, each of which carries ``depth`` bits."""

    name: str
    dimensions: int
    depth: int

    @property
    def amplitude(self) -> float:
        """The factor on the levels that gives the complex symbol unit energy."""
        return self.dimensions**-0.5

    @property
    def half_distance(self) -> float:
        """Half the distance between neighbouring levels."""
        return (3 / (4**self.depth - 1)) ** 0.5

    @property
    def levels(self) -> Floats:
        """The values of one real symbol, ascending, with unit mean energy."""
        count = 2**self.depth
        return np.arange(1 - count, count, 2) * self.half_distance

    @property
    def labels(self) -> NDArray[np.bool_]:
        """The Gray label of each level, shaped (level, bit)."""
        index = np.arange(2**self.depth)
        return ((index ^ (index >> 1))[:, None] >> np.arange(self.depth)[::-1]) & 1 == 1


CONSTELLATIONS = {
    "bpsk": Constellation("bpsk", 1, 1),
    "qpsk": Constellation("qpsk", 2, 1),
    "16qam": Constellation("16qam", 2, 2),
    "64qam": Constellation("64qam", 2, 3),
}


def constellation(modulation: str) -> Constellation:
    """Look a modulation up by name. Letter case and a hyphen do not matter."""
    if isinstance(modulation, str) and (name := modulation.lower().replace("-", "")) in CONSTELLATIONS:
        modulation = name
    return CONSTELLATIONS[choice("modulation", modulation, CONSTELLATIONS)]
