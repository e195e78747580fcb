"""When not to believe a prediction. The chapter "Can I trust it?" derives these rules and tests them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from efaa._base.checks import Floats
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices, edge_gains
from efaa._prediction.large_system import critical_loads

# The weights of size and of correlation, for belief propagation and for expectation propagation.
WEIGHTS = {"bp": (1.06, 1.0), "ep": (1.04, 0.01)}

# A direction this much stronger than chance makes belief propagation oscillate, unless noise rules the BER.
PEAK, NOISY_BER = 1.15, 0.2

Doubts = dict[str, NDArray[np.bool_]]  # each reason, and the SNRs at which it applies


class ValidityWarning(UserWarning):
    """A predicted BER is likely off by more than a factor of two. The message says why."""


class Structure(NamedTuple):
    """How far some matrices are from large and i.i.d. Each number is a mean over the columns of the real form."""

    overlap: float  # the sum of a column's squared cosines with the others
    chance: float  # what the overlap would be with random signs, which is what the paper's recursion assumes
    antennas: float  # how many receive antennas really hear a column
    peak: float  # the power of the strongest direction, over the most that chance gives it
    n_rx: int
    n_tx: int
    critical_load: float  # the lower one, in columns for each row

    @classmethod
    def of(cls, h: Matrices, symbols: Constellation) -> "Structure":
        """Measure a sample of the matrices, and at most 256 columns of each, so as to stay cheap."""
        alive = np.flatnonzero(h.any(axis=(1, 2)))
        unit = edge_gains(h[alive[:: max(len(alive) * h[0].size // 2**16, 1)]], symbols)
        lengths = np.linalg.norm(unit, axis=1, keepdims=True)
        unit /= np.where(lengths > 0, lengths, 1)
        some = unit[..., :: -(-unit.shape[2] // 256)]
        count = max(np.count_nonzero(some.any(axis=1)), 1)

        squares, row_powers = some**2, np.einsum("dil,dil->di", unit, unit)
        concentration = max((squares**2).sum() / count, 1 / unit.shape[1])
        overlap = max(((some.mT @ unit) ** 2).sum() / count - 1, 0)
        chance = max((squares.sum(axis=2) * row_powers).sum() / count - concentration, 0)
        peak = _strongest_direction(unit[:: max(unit.size // 2**16, 1)]) / (1 + chance**0.5) ** 2
        critical_load = symbols.dimensions / 2 * critical_loads(symbols.name)[0]
        antennas = min(1.5 / concentration, h.shape[1])  # the factor makes it N_R for Gaussian gains
        return cls(overlap, chance, antennas, peak, h.shape[1], h.shape[2], critical_load)

    def size(self, method: str) -> float:
        """The measure S. Expectation propagation sees the signs, so for it only the true overlap counts."""
        if method == "ep":
            return (self.overlap / self.critical_load) ** 0.5 / self.n_rx**0.25
        return (max(self.overlap, self.chance) / self.critical_load) ** 0.5 / self.antennas**0.25

    @property
    def correlation(self) -> float:
        """The measure C: the overlap beyond chance."""
        return max(self.overlap - self.chance, 0)

    @property
    def orthogonality(self) -> float:
        """The share of the overlap by chance that is not there."""
        return max(1 - self.overlap / self.chance, 0) if self.chance > 1e-9 else 0


def _strongest_direction(a: Floats) -> float:
    """The largest eigenvalue of AᵀA, averaged over the matrices, by power iteration."""
    direction = np.random.default_rng(0).normal(size=(len(a), a.shape[2], 1))
    for _ in range(30):
        direction = a.mT @ (a @ (direction / np.linalg.norm(direction, axis=1, keepdims=True)))
    return float(np.linalg.norm(direction, axis=1).mean())


def doubts(structure: Structure, method: str, ber: Floats, second_opinion: Floats, bound: Floats) -> Doubts:
    """The reasons why the detector may not follow the recursion.

    ``ber`` is the prediction, ``second_opinion`` that of its yardstick, and ``bound`` the matched-filter bound.
    """
    size_weight, correlation_weight = WEIGHTS["ep" if method == "ep" else "bp"]
    size, correlation = size_weight * structure.size(method), correlation_weight * structure.correlation
    depth = 1 / max(size + correlation, 1e-3)  # the factors of ten in BER that can be believed
    if method != "ep" and structure.n_tx > 1:
        depth = min(depth, max(2 + depth / 3 + structure.antennas / 20, 4))  # the chapter "Error floors" finds this cap
    limit = 10**-depth
    unstable = method != "ep" and structure.peak > PEAK
    if unstable:
        limit = max(limit, NOISY_BER)

    if method == "ep":
        cause, remedy = "the system is too small, loaded or correlated for errors to average out", "a simulation"
    elif 3 * correlation <= size and not unstable:
        cause, remedy = "the system is too small, sparse or loaded for errors to average out", "a simulation"
    else:
        cause = "the columns are correlated, which this method cannot see"
        remedy = "method 'ep' with detector 'ep', or simulate"
    found = {f"{cause}, so a BER below about {limit:.0e} is too hopeful. Use {remedy}.": ber < limit}

    if method == "ep":
        slow = "the recursion has no damping, and with its default damping the detector needs more iterations. "
        factor = 2 if structure.correlation > 0.1 else 3  # without correlation the yardstick overstates the lag
        return found | {slow + "Allow more iterations, or simulate.": (second_opinion > factor * ber) & (ber >= limit)}
    gloomy = (
        "the columns are more nearly orthogonal than random ones, which this method cannot see, so the BER may be "
        "as low as the matched-filter bound. Use method 'ep' with detector 'ep', or simulate."
    )
    coarse = (
        "method 'efaa' describes a detector that passes hard decisions, and j 'fit' adds a bias of its own. "
        "Use method 'mmse' with j 'exact' for the detector 'bp'."
    )
    share, lowest = structure.orthogonality, np.maximum(bound, ber / 100)  # far above it, the bound says little
    return found | {
        gloomy: (ber**share > 2 * lowest**share) & (ber >= limit),
        coarse: (np.maximum(ber, second_opinion) > 2 * np.minimum(ber, second_opinion)) & (ber >= limit),
    }


def doubts_of_average(draws: int, ber: Floats, norm: Floats, missing: Floats) -> Doubts:
    """Whether the mean ``ber`` of some draws may be far from that of all Rayleigh matrices.

    ``norm`` is the root of the sum of the draws' squared BERs. ``missing`` is how far their matched-filter bound
    is from the exact one, which shows the fades that they lack or exaggerate.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        relative_error = np.sqrt(np.maximum((norm / ber) ** 2 / draws - 1, 0) / (draws - 1))
    steady = (stdtrit(draws - 1, 0.975) * relative_error < 0.7) & (missing < ber / 2)
    reason = (
        f"the average rests on a handful of its {draws} draws, and deep fades are too rare to be among them. "
        "The BER is no lower than the matched-filter bound. Use more draws, or simulate."
    )
    return {reason: ~steady}
