"""The answers to the exercises of the chapter large-system.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q, from_db, mmse
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-3",
    """
    loads = [1.0, 1.5, 1.8, 1.85, 1.9]
    # Paste state_evolution from above.
    iterations = ...  # for each load, with np.inf for never
    """,
)
def narrowing_tunnel(attempt: Attempt) -> None:
    loads = np.array([1.0, 1.5, 1.8, 1.85, 1.9])
    counts = np.full(len(loads), np.inf)
    variance = np.zeros(len(loads))
    for iteration in range(1, 101):
        variance = 4 / (loads * mmse(variance) + from_db(-12))
        reached = Q(np.sqrt(variance) / 2) < 0.001
        counts[reached] = np.minimum(counts[reached], iteration)
    attempt.exactly("iterations", counts, [f"load {load}" for load in loads])
