"""`efaa.decode`, against the exact posterior for one check, and against plain loops on a graph with cycles."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

import efaa

TREE = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 1, 1, 1]])


def random_code(rng):
    return np.array([rng.permutation(np.arange(60) < 5 + check % 2) for check in range(30)])


def plain_loops(matrix, llr, iterations):
    to_bit = np.zeros(matrix.shape)
    for _ in range(iterations):
        heard = np.tanh((to_bit - llr - to_bit.sum(axis=0)) / 2)  # of LLRs that favour a 0
        for check, bit in zip(*matrix.nonzero()):
            others = np.setdiff1d(np.flatnonzero(matrix[check]), bit)
            to_bit[check, bit] = -2 * np.arctanh(heard[check, others].prod())
    return to_bit.sum(axis=0)


def test_one_check_gives_the_exact_extrinsic_llrs():
    llr = np.array([1.0, -0.5, 2.0, 0.3, 0.7])
    words = np.array([word for word in product([0, 1], repeat=5) if sum(word) % 2 == 0])
    weights = np.exp(words @ llr)
    exact = np.log(weights @ words) - np.log(weights @ (1 - words))
    np.testing.assert_allclose(llr + efaa.decode([[1] * 5], llr)[0], exact, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix, sparse.csc_array])
def test_it_goes_on_from_its_messages_as_plain_loops_do(seed, form):
    rng = np.random.default_rng(seed)
    matrix, llr = random_code(rng), rng.normal(0, 2, 60)
    _, messages = efaa.decode(form(matrix), llr, iterations=2)
    before = messages.copy()
    extrinsic, _ = efaa.decode(form(matrix), llr, iterations=3, messages=messages)
    np.testing.assert_allclose(extrinsic, plain_loops(matrix, llr, 5), atol=2e-3)
    assert np.array_equal(messages, before)


def test_known_bits_fill_in_erased_ones():
    llr = np.array([np.inf, -np.inf, 0, 0, 0, -np.inf])
    extrinsic, messages = efaa.decode(TREE, llr)
    assert (llr + extrinsic > 0).tolist() == [1, 0, 1, 1, 1, 0]
    assert np.isfinite(efaa.decode(TREE, llr, messages=messages)[0]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": 2 * TREE}, "other numbers"),
        ({"matrix": sparse.csr_array(-TREE)}, "other numbers"),
        ({"matrix": [1, 1]}, r"shape \(2,\)"),
        ({"matrix": np.zeros((0, 6))}, r"shape \(0, 6\)"),
        ({"matrix": "code.alist"}, "parity-check matrix"),
        ({"matrix": sparse.eye_array(2**17 + 1)}, "too large"),
        ({"matrix": sparse.coo_array((2**40, 6))}, "too large"),
        ({"matrix": np.ones((1025, 1024))}, "1,049,600 edges"),
        ({"llr": np.zeros(5)}, "each of 6 bits"),
        ({"llr": np.zeros((2, 6))}, "each of 6 bits"),
        ({"llr": [np.nan] * 6}, "llr must"),
        ({"messages": np.zeros(7)}, "8 messages"),
        ({"messages": np.full(8, np.inf)}, "messages must"),
        ({"iterations": 0}, "iterations"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        efaa.decode(**{"matrix": TREE, "llr": np.zeros(6)} | change)
