"""The answers to the exercises of the chapter system-model.ipynb."""

from answers._attempt import Attempt
from answers._maths import in_db, running_example
from answers._plane import error_rates, maximum_likelihood
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    per_antenna_db = ...  # in dB
    per_bit_db = ...  # in dB
    """,
)
def other_meanings_of_snr(attempt: Attempt) -> None:
    attempt.decibels("per_antenna_db", 7 + in_db(32 / 128))
    attempt.decibels("per_bit_db", 7 - in_db(2))


@TASKS.add(
    "exercise-3",
    """
    a = np.array([[2.0, 1.0], [2.0, 2.0]])
    rng = np.random.default_rng(0)
    # The noise has the variance 1.
    ber = ...  # a share between 0 and 1
    """,
)
def best_error_rate(attempt: Attempt) -> None:
    ber = error_rates(running_example(), maximum_likelihood).mean()
    attempt.near("ber", ber, within=0.005)
