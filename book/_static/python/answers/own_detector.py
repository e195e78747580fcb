"""The answers to the exercises of the chapter own-detector.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import from_db, usable_information
from answers._tasks import Tasks

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    positions = ...  # the four of them, in rising order
    signs = ...  # +1 or -1 for each
    """,
)
def order_of_the_bits(attempt: Attempt) -> None:
    order = np.arange(12).reshape(2, 3, 2)  # (real or imaginary part, stream, bit)
    labels = {-3: [0, 0], -1: [0, 1], 1: [1, 1], 3: [1, 0]}
    bits = np.array([labels[3], labels[-1]])
    cases = ["the first LLR", "the second LLR", "the third LLR", "the fourth LLR"]
    attempt.exactly("positions", order[:, 1].ravel(), cases)
    attempt.exactly("signs", 2 * bits.ravel() - 1, cases)


@TASKS.add(
    "exercise-2",
    """
    factors = [0.5, 1, 4]
    ami = ...  # for each factor, in bits
    rate_separate = ...  # likewise
    """,
    needs="the library",
)
def wrong_scale(attempt: Attempt) -> None:
    # Zero forcing leaves a stream the power of 8 - 4 + 1 gains, which has a gamma density.
    power = np.linspace(0.1, 25, 250)
    density = power**4 * np.exp(-power)
    variance = 4 * power * from_db(5) / 8
    factors = [0.5, 1, 4]
    usable = [
        np.average(usable_information(variance, factor), weights=density)
        for factor in factors
    ]
    cases = [f"the factor {factor}" for factor in factors]
    attempt.near("ami", [usable[1]] * 3, cases, within=0.025)
    attempt.near("rate_separate", usable, cases, within=[0.025, 0.025, 0.05])
