"""The answers to the exercises of the chapter statistics.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import binary_entropy
from answers._tasks import Tasks
from answers._values import Floats
from efaa import paper

TASKS = Tasks()


@TASKS.add(
    "exercise-1",
    """
    vectors = ...
    """,
)
def length_of_a_run(attempt: Attempt) -> None:
    failed_vectors = (
        2 / 0.2
    ) ** 2  # the interval reaches about 2 / √failed to each side
    bits = 4 * failed_vectors / 1e-6
    attempt.near("vectors", bits / 64, within=0.1 * bits / 64)


def measured_ami(llr: Floats) -> float:
    labels = np.floor(8 * np.log2(np.abs(llr)))
    _, bins, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    wrong = np.bincount(bins, llr < 0) / sizes
    mixed = (wrong > 0) & (wrong < 1)
    return 1 - sizes[mixed] @ binary_entropy(wrong[mixed]) / len(llr)


@TASKS.add(
    "exercise-2",
    """
    rng = np.random.default_rng(0)
    # Paste entropy and measured_ami from above.
    mean_ami = ...  # over 200 runs or more, in bits
    truth = ...  # in bits
    """,
)
def bias_of_a_short_run(attempt: Attempt) -> None:
    runs = np.random.default_rng(0).normal(4, np.sqrt(8), size=(1000, 100))
    mean = np.mean([measured_ami(llr) for llr in runs])
    attempt.near("mean_ami", mean, within=0.02)
    attempt.number("truth", paper.llr_information(8))
