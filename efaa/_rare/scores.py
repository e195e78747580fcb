"""How near a vector is to failing. Splitting follows these scores, each of which reaches 0 at failure."""

from typing import Literal

import numpy as np

from efaa._base import Array, Bools, Floats
from efaa._base.threads import stop_if_abandoned
from efaa._detectors.bp import BeliefPropagation
from efaa._detectors.interface import Detector
from efaa._link.link import Vectors
from efaa._simulation.simulator import Simulator

GROSS = 6  # an error is gross if the vector sent is e**GROSS times as likely as the one decided, and else slight

# "margin" finds a bit that noise or a fade has flipped, and "settling" a detector that does not settle. "guide" is
# the settling of belief propagation, a clue for a user's detector that shows only its last iteration.
Score = Literal["margin", "settling", "guide"]


def scores_for(detector: Detector) -> list[Score]:
    """The scores that together lead to all the ways in which this detector is known to fail."""
    if detector.iterations > 1:
        return ["margin", "settling"]
    return ["margin", "guide"] if detector.name == "callable" else ["margin"]


def scored(simulator: Simulator, noise_variance: float, vectors: Vectors, score: Score) -> tuple[Floats, Floats]:
    """Detect the vectors. Return the score of each, and its shares of slightly and of grossly wrong bits."""
    stop_if_abandoned()
    link = simulator.link
    received, bits = link.transmit(vectors, noise_variance)
    llr = simulator.detector.llr(received)
    decided = llr[-1] > 0
    wrong = (decided != bits).mean(axis=0)
    failed = wrong > 0
    gross = np.zeros_like(failed)
    if failed.any():
        labels = decided.T[failed].reshape(-1, link.n_columns, 1, link.symbols.depth)
        levels = (labels == link.symbols.labels).all(axis=3).argmax(axis=2)  # of the symbols that were decided
        h = received.h[failed]
        y = received.y[failed]
        misfit = (y - link.signal(h, levels)) ** 2 - (y - link.signal(h, vectors.sent[failed])) ** 2
        gross[failed] = misfit.sum(axis=1) > GROSS * received.noise_variance
    errors = np.column_stack([wrong * ~gross, wrong * gross])

    if score == "margin":
        return -_margins(llr[-1], bits), errors
    if score == "guide":
        llr = BeliefPropagation(link.symbols, iterations=20, damping=0.0).llr(received)
    return _settling_time(_margins(llr, bits)) - len(llr), errors


def _margins(llr: Array, bits: Bools) -> Floats:
    """The least LLR in favour of a bit sent, for each vector, in one iteration or in each."""
    signs = np.where(bits, 1.0, -1.0)
    return (signs * llr).min(axis=-2)


def _settling_time(margins: Floats) -> Floats:
    """The time at which each margin turns positive for good, with straight lines between the iterations."""
    ones = np.ones(margins.shape[1])
    padded = np.vstack([-ones, margins, np.inf * ones])  # it is wrong before the first, and right after the last
    wrong_so_far = np.cumsum(padded <= 0, axis=0)
    last_wrong = wrong_so_far.argmax(axis=0)  # that count first reaches its total there
    columns = np.arange(len(ones))
    below = -padded[last_wrong, columns]
    above = padded[last_wrong + 1, columns]
    return last_wrong + below / (below + above)
