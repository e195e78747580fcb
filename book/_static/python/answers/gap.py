"""The answers to the exercises of the chapter gap.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q, mmse
from answers._tasks import Tasks

TASKS = Tasks()


def unscaled_error(wrong: float) -> float:
    return wrong * 2**2


@TASKS.add(
    "exercise-1",
    '''
    def unscaled_error(wrong):
        """V for c = 1, given the probability P_W."""
        return ...

    harmful_above = ...  # the P_W above which it is worse
    ''',
)
def unscaled_decision(attempt: Attempt) -> None:
    attempt.function("unscaled_error", unscaled_error, [(0.1,), (0.4,)])
    attempt.number("harmful_above", 1 / unscaled_error(1))


@TASKS.add(
    "exercise-2",
    """
    rng = np.random.default_rng(0)
    psi = rng.normal(4, np.sqrt(8), 1_000_000)  # +1 was sent
    least_error = ...  # the mean squared error, at best
    share_closed = ...  # of the gap, between 0 and 1
    """,
)
def three_values(attempt: Attempt) -> None:
    thresholds = np.linspace(0, 2, 41)
    right = Q((thresholds - 4) / np.sqrt(8))
    wrong = Q((thresholds + 4) / np.sqrt(8))
    errors = 1 - (right - wrong) ** 2 / (right + wrong)
    gap = errors[0] - mmse(8)
    attempt.near("least_error", errors.min(), within=0.005)
    attempt.near("share_closed", (errors[0] - errors.min()) / gap, within=0.08)
