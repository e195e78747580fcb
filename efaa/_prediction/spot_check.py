"""A short run of the detector that a prediction describes."""

from efaa._detectors.detect import choose_detector
from efaa._prediction.averages import Prediction
from efaa._simulation.simulator import Simulator
from efaa._simulation.tally import Tally
from efaa._simulation.workers import open_workers

WORK = 1e8  # nanoseconds by the estimate below, which is 50 ms on two cores. No clock is read, so answers repeat.
ENOUGH_FAILURES = 400  # these give the BER to about a tenth, so the rest of the work is saved


def run_briefly(prediction: Prediction, snr_db: float, iterations: int) -> Tally | None:
    """Count the errors after some iterations. The result is None if even one vector would be too much work."""
    link = prediction.link
    simulator = Simulator(link, choose_detector(prediction.detector, link, iterations))
    if not (vectors := int(WORK / cost_of_a_vector(simulator))):
        return None
    with open_workers(simulator, None, None) as workers:
        noise_variance = link.noise_variance(snr_db)
        return workers.count(noise_variance, vectors, lambda tally: tally.failures[-1] >= ENOUGH_FAILURES)


def cost_of_a_vector(simulator: Simulator) -> float:
    """Roughly the nanoseconds that one core takes to draw and detect it, from the benchmarks."""
    link, detector = simulator.link, simulator.detector
    rows, columns = 2 * link.n_rx, link.n_columns
    if detector.name == "ep":
        iteration = columns**3 / 10 + 10 * columns * len(link.symbols.levels)
    else:
        iteration = (rows + 3) * columns * 0.65 * link.symbols.depth**2
    return detector.iterations * iteration + 4 * rows * (link.n_tx + 3)
