"""The list of detectors, and choosing one by name."""

from efaa._base import checks as check
from efaa._detectors.bp import BeliefPropagation
from efaa._detectors.bp_hard import HardBeliefPropagation
from efaa._detectors.ep import ExpectationPropagation
from efaa._detectors.interface import Detector
from efaa._detectors.lmmse import LinearMMSE
from efaa._detectors.ml import MaximumLikelihood
from efaa._detectors.zf import ZeroForcing
from efaa._link.channels import Ensemble
from efaa._link.constellations import constellation

DETECTORS: dict[str, type[Detector]] = {
    kind.name: kind
    for kind in (
        BeliefPropagation,
        HardBeliefPropagation,
        ExpectationPropagation,
        LinearMMSE,
        ZeroForcing,
        MaximumLikelihood,
    )
}
_ALIASES = {"mmse": "lmmse", "zeroforcing": "zf"}


def choose_detector(
    name: str, ensemble: Ensemble, *, modulation: str, iterations: int, damping: float | None
) -> Detector:
    """Check the arguments that ``simulate`` and ``detect`` share, and fill in the defaults."""
    kind = DETECTORS[check.spelling("detector", name, DETECTORS, _ALIASES)]
    symbols = constellation(modulation)
    iterations = check.integer("iterations", iterations, 1, check.MAX_ITERATIONS)
    damping = check.real("damping", kind.default_damping if damping is None else damping, 0, 1, zero=True)
    detector = kind(symbols, iterations, damping) if kind.iterative else kind(symbols, iterations=1, damping=0.0)
    detector.check(ensemble.n_rx, ensemble.n_tx)
    return detector
