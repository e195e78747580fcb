"""The answers to the exercises of the chapter capacity.ipynb."""

from answers._attempt import Attempt
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-3",
    """
    # Try SNRs that are at most 0.2 dB apart.
    least_snr_db = ...  # the least with a positive margin, in dB
    degree_2_share = ...  # of the bits there, between 0 and 1
    """,
    needs="SciPy's linprog",
)
def design_for_load_1(attempt: Attempt) -> None:
    attempt.between("least_snr_db", 1.38, 1.65)
    attempt.between("degree_2_share", 0.57, 0.65)
