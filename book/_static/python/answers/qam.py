"""The answers to the exercises of the chapter qam.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import in_db
from answers._tasks import Tasks
from answers._values import Floats

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    step_db = ...  # what your explanation gives, in dB
    """,
)
def size_of_the_step(attempt: Attempt) -> None:
    attempt.decibels("step_db", in_db((8**2 - 1) / (4**2 - 1)))


def mean_of_symbol(z: Floats, precision: Floats) -> float:
    levels = np.array([-3, -1, 1, 3]) / np.sqrt(5)
    merged = np.average(z, weights=precision)
    likelihood = np.exp(-precision.sum() * (merged - levels) ** 2 / 2)
    return np.average(levels, weights=likelihood)


@TASKS.add(
    "exercise-2",
    '''
    levels = np.array([-3, -1, 1, 3]) / np.sqrt(5)

    def mean_of_symbol(z, precision):
        """The symbol's mean, given all the observations z.
        Both arguments are shaped (observation,)."""
        return ...

    print(mean_of_symbol(np.array([0.7, 0.4]), np.array([10, 5])))
    print(mean_of_symbol(np.array([0.6]), np.array([15])))
    ''',
)
def merged_observations(attempt: Attempt) -> None:
    cases = [
        (np.array([0.6]), np.array([15.0])),
        (np.array([0.7, 0.4]), np.array([10.0, 5.0])),
        (np.array([-1.1, 0.2, -0.6]), np.array([2.0, 1.0, 3.0])),
    ]
    attempt.function("mean_of_symbol", mean_of_symbol, cases)
