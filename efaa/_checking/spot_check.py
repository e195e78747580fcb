"""A short run of the detector that a prediction describes."""

from contextlib import closing
from typing import Any, NamedTuple

from efaa._base.checks import Floats
from efaa._detectors.detect import choose_detector
from efaa._link.channels import Ensemble
from efaa._prediction.forecast import Forecast
from efaa._prediction.predictor import Predictor
from efaa._simulation.experiment import Experiment
from efaa._simulation.workers import hired

WORK = 1e8  # nanoseconds by the estimate below, which is 50 ms on two cores. No clock is read, so answers repeat.
ENOUGH_FAILURES = 400  # these give the BER to about a tenth, so the rest of the work is saved


class Spot(NamedTuple):
    """The BER that a short run measured, and its 95% limits."""

    ber: float
    low: float
    high: float
    streams: tuple[Floats, Floats, Floats]  # the same for each stream


def run_briefly(forecast: Forecast, snr_db: float, iterations: int) -> Spot | None:
    """Measure the BER after some iterations. The result is None if even one vector would be too much work."""
    experiment = experiment_for(forecast.ensemble, forecast.predictor, iterations, forecast.seed)
    vectors, noise_variance = int(WORK / cost_of_a_vector(experiment)), forecast.noise_variance(snr_db)
    if not vectors:
        return None

    with hired(None, None) as workers, closing(workers.tallies(experiment, noise_variance, vectors)) as tallies:
        for tally in tallies:
            if tally.failures[-1] >= ENOUGH_FAILURES:
                break
    ber, low, high = (float(values[-1]) for values in tally.interval(experiment.width))
    return Spot(ber, low, high, tally.stream_interval(experiment.detector.symbols))


def experiment_for(ensemble: Ensemble, predictor: Predictor, iterations: int, seed: int) -> Experiment:
    """A simulation of the detector that this method is meant to predict."""
    settings: Any = {"modulation": predictor.symbols.name, "iterations": iterations, "damping": None}
    return Experiment(ensemble, choose_detector(predictor.detector, ensemble, **settings), seed)


def cost_of_a_vector(experiment: Experiment) -> float:
    """Roughly the nanoseconds that one core takes to draw and detect it, from the benchmarks."""
    ensemble, detector = experiment.ensemble, experiment.detector
    symbols = detector.symbols
    rows, columns = 2 * ensemble.n_rx, symbols.dimensions * ensemble.n_tx
    if detector.name == "ep":
        iteration = columns**3 / 10 + 10 * columns * len(symbols.levels)
    else:
        iteration = (rows + 3) * columns * 0.65 * symbols.depth**2
    return detector.iterations * iteration + 4 * rows * (ensemble.n_tx + 3)
