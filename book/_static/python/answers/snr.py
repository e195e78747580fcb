"""The answers to the exercises of the chapter snr.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import Q, from_db, mmse
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-2",
    """
    snrs = [6, 8, 10, 12]  # in dB
    ratios = ...  # for each SNR, with method="mmse"
    """,
    needs="the library",
)
def distance_from_the_bound(attempt: Attempt) -> None:
    snrs = np.array([6, 8, 10, 12])
    rho = from_db(snrs)
    variance = np.zeros(len(snrs))
    for _ in range(20):  # 128 x 128 is near the large-system limit
        variance = 4 / (mmse(variance) + 1 / rho)
    ratios = Q(np.sqrt(variance) / 2) / Q(np.sqrt(rho))
    cases = [f"{snr} dB" for snr in snrs]
    attempt.between("ratios", 0.85 * ratios, 1.15 * ratios, cases)
