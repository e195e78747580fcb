"""The answers to the exercises of the chapter coded-link.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import mmse
from answers._tasks import Tasks
from efaa import paper

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    rate_separate = ...
    rate_successive = ...
    code_works = ...  # True or False
    """,
)
def straight_curve(attempt: Attempt) -> None:
    attempt.number("rate_separate", 0.3)
    attempt.number("rate_successive", np.trapezoid([0.3, 0.9]))
    attempt.choice("code_works", False)


@TASKS.add(
    "exercise-3",
    """
    separate_can = ...  # True or False, at any SNR
    iterative_can = ...  # True or False
    """,
)
def three_streams_for_each_antenna(attempt: Attempt) -> None:
    # Follow state evolution without noise, while priors reveal a share of the symbols.
    revealed = np.linspace(0, 0.98, 50)
    variance = np.zeros(len(revealed))
    for _ in range(20):
        variance = 4 / (3 * (1 - revealed) * mmse(variance) + 1e-3)
    curve = paper.llr_information(variance)
    attempt.choice("separate_can", curve[0] > 1 / 2)
    attempt.choice("iterative_can", curve.mean() > 1 / 2)


@TASKS.add(
    "exercise-4",
    """
    # Send 20 frames of each kind.
    failed_every_10th = ...  # the share that fails, from 0 to 1
    failed_every_50th = ...
    """,
    needs="the library",
)
def fewer_detections(attempt: Attempt) -> None:
    attempt.between("failed_every_10th", 0, 0.1)
    attempt.between("failed_every_50th", 0, 0.75)
