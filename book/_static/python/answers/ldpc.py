"""The answers to the exercises of the chapter ldpc.ipynb."""

import numpy as np

from answers._attempt import Attempt
from answers._maths import all_vectors
from answers._tasks import Tasks
from answers._values import Floats

TASKS = Tasks()


CHECKS = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1]])


def completed(frame: str) -> Floats:
    """The one codeword that agrees with all the bits that arrived."""
    words = (all_vectors(6) + 1) / 2
    words = words[np.all(words @ CHECKS.T % 2 == 0, axis=1)]
    for place, bit in enumerate(frame):
        if bit != "?":
            words = words[words[:, place] == int(bit)]
    (word,) = words
    return word


@TASKS.add(
    "exercise-1",
    """
    # Give all six bits, as in [0, 0, 0, 0, 0, 0].
    first = ...  # 101?1?, filled in
    second = ...  # 1??110, filled in
    """,
)
def erased_bits(attempt: Attempt) -> None:
    bits = [f"bit {number}" for number in range(1, 7)]
    attempt.exactly("first", completed("101?1?"), bits)
    attempt.exactly("second", completed("1??110"), bits)


@TASKS.add(
    "exercise-2",
    """
    bits = ...
    checks = ...
    edges = ...
    rate = ...
    bits_by_degree = ...  # the shares with degree 2 and 3
    check_degrees = ...  # the two that occur, lower first
    """,
)
def lifted_code(attempt: Attempt) -> None:
    base = np.array([[1, 1, 2, 0], [2, 1, 1, 3]])
    rows, columns = base.shape
    attempt.exactly("bits", 500 * columns)
    attempt.exactly("checks", 500 * rows)
    attempt.exactly("edges", 500 * base.sum())
    attempt.number("rate", 1 - rows / columns)
    shares = [np.mean(base.sum(axis=0) == degree) for degree in (2, 3)]
    attempt.number("bits_by_degree", shares, ["degree 2", "degree 3"])
    degrees = np.sort(base.sum(axis=1))
    attempt.exactly("check_degrees", degrees, ["the lower", "the higher"])


def to_third(first: float, second: float) -> float:
    return -2 * np.arctanh(np.tanh(-first / 2) * np.tanh(-second / 2))


@TASKS.add(
    "exercise-3",
    """
    # Let the first bit have the LLR 1.5.
    if_certain = ...  # the LLR sent if the second is surely 1
    if_unknown = ...  # the LLR sent if the second has the LLR 0
    """,
)
def check_of_three(attempt: Attempt) -> None:
    attempt.near("if_certain", to_third(1.5, np.inf), within=0.01)
    attempt.near("if_unknown", to_third(1.5, 0), within=0.01)


@TASKS.add(
    "exercise-4",
    """
    threshold = ...  # the largest share, to three decimals
    """,
)
def erasure_threshold(attempt: Attempt) -> None:
    # A bit's message is erased with the probability p, and a check's with q.
    p = np.linspace(0.001, 1, 1000)
    q = 1 - (1 - p) ** 5
    attempt.near("threshold", np.min(p / q**2), within=0.002)
