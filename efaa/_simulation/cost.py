"""How long a detector takes, so that a short run can be sized without a clock, and so repeats exactly."""

from efaa._simulation.simulator import Simulator

SLOWER = {"bp-hard": 2, "edge-ep": 2, "zf": 5, "callable": 30}  # than cost_of_a_vector says, in the benchmarks
OVERHEAD = 300  # nanoseconds for any vector, however small


def affordable_vectors(simulator: Simulator, work: float) -> int:
    """The vectors that one core draws and detects in about this many nanoseconds."""
    name = simulator.detector.name
    candidates = 2**simulator.link.n_bits if name == "ml" else 0
    return int(work / (SLOWER.get(name, 1) * cost_of_a_vector(simulator) + 5 * candidates + OVERHEAD))


def cost_of_a_vector(simulator: Simulator) -> float:
    """Roughly the nanoseconds that one core takes to draw it, and to detect it with "bp" or "ep"."""
    link, detector = simulator.link, simulator.detector
    rows, columns = 2 * link.n_rx, link.n_columns
    if detector.name == "ep":
        iteration = columns**3 / 10 + 10 * columns * len(link.symbols.levels)
    else:
        iteration = (rows + 3) * columns * 0.65 * link.symbols.depth**2
    return detector.iterations * iteration + 4 * rows * (link.n_tx + 3)
