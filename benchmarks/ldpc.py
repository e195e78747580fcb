"""A compiled LDPC decoder, and whole blocks sent through a MIMO link: the truth for the predicted block error rate."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from scipy import sparse

import efaa
from efaa._base.threads import core_count, serial_blas

ITERATIONS = 50


class RandomCode:
    """A random code of about ``length`` sent bits from a base matrix, without cycles of four edges."""

    def __init__(self, base: Any, length: int, punctured: Any = (), seed: int = 0) -> None:
        base, rng = np.array(base), np.random.default_rng(seed)
        sent_columns = ~np.isin(range(base.shape[1]), punctured)
        copies = round(length / sent_columns.sum())
        rows, columns = np.repeat(np.argwhere(base), base[base > 0], axis=0).T
        checks = rows[:, None] * copies + np.arange(copies)
        bits = columns[:, None] * copies + rng.permuted(np.tile(np.arange(copies), (len(rows), 1)), axis=1)
        for _ in range(2000):
            graph = sparse.csr_array((np.ones(bits.size), (checks.ravel(), bits.ravel())))
            shared = graph.T @ graph  # how many checks each two bits share
            in_cycles = graph @ ((shared - sparse.diags_array(shared.diagonal())) > 1)
            bad = np.argwhere((in_cycles + graph)[checks.ravel(), bits.ravel()].reshape(bits.shape) > 1)
            if not len(bad):
                break
            for edge, copy in rng.permutation(bad)[: len(bad) // 8 + 1]:
                other = rng.integers(copies)
                bits[edge, [copy, other]] = bits[edge, [other, copy]]
        self.starts, self.bits = graph.indptr, graph.indices
        self.protected = graph.sum(axis=0) > 1  # a bit with one check, as in 5G, is a parity bit that nobody reads
        self.sent = np.repeat(sent_columns, copies)
        self.length = int(self.sent.sum())

    def fails(self, llr: np.ndarray) -> np.ndarray:
        """Whether the decoder leaves a bit wrong, for each row of LLRs. An LLR is positive if it is right."""
        odds = np.ones((len(llr), len(self.sent)))
        odds[:, self.sent] = np.exp(llr.clip(-20, 20))
        return _decode(odds, self.starts, self.bits, self.protected)


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _decode(odds: np.ndarray, starts: np.ndarray, bits: np.ndarray, protected: np.ndarray) -> np.ndarray:
    """The sum-product decoder, with all checks updated at once. Messages are odds, which need no tanh and no log."""
    failed = np.ones(len(odds), np.bool_)
    means = np.empty(len(bits))
    for block in range(len(odds)):
        total, to_bit = odds[block].copy(), np.ones(len(bits))
        for _ in range(ITERATIONS):
            for edge in range(len(bits)):
                means[edge] = (total[bits[edge]] - to_bit[edge]) / (total[bits[edge]] + to_bit[edge]) + 1e-12
            total[:] = odds[block]
            for check in range(len(starts) - 1):
                product = 1 - 1e-8
                for edge in range(starts[check], starts[check + 1]):
                    product *= means[edge]
                for edge in range(starts[check], starts[check + 1]):
                    to_bit[edge] = (means[edge] + product) / (means[edge] - product)
                    total[bits[edge]] *= to_bit[edge]
            if total[protected].min() > 1:
                failed[block] = False
                break
    return failed


def simulated_bler(
    stack: np.ndarray,
    snr_db: float,
    code: RandomCode,
    *,
    codeword: str = "stream",
    fades: int = 1,
    repeats: int = 1,
    modulation: str = "qpsk",
    seed: int = 0,
    **detector: Any,
) -> np.ndarray:
    """Send blocks through each run of ``fades`` matrices, and return the share that fail, for each codeword's place."""
    symbols, noise_variance = efaa.constellation(modulation), float(efaa.noise_variance(stack, snr_db))
    _, n_rx, n_tx = stack.shape
    words = n_tx if codeword == "stream" else 1
    vectors = -(-code.length * words // (n_tx * symbols.dimensions * symbols.depth))

    def send(block: int) -> np.ndarray:
        rng = np.random.default_rng([seed, block])
        h = stack[block % (len(stack) // fades) * fades + np.arange(vectors) % fades]
        sent = rng.integers(len(symbols.levels), size=(vectors, symbols.dimensions, n_tx))
        x = [1, 1j][: symbols.dimensions] @ (symbols.amplitude * symbols.levels[sent])
        y = np.einsum("vil,vl->vi", h, x) + rng.normal(0, (noise_variance / 2) ** 0.5, (vectors, n_rx, 2)) @ [1, 1j]
        llr = efaa.detect(h, y, noise_variance, modulation=modulation, **detector)[:, -1]
        right = np.where(symbols.labels[sent], 1, -1) * llr.reshape(*sent.shape, -1)  # a scrambler undoes the signs
        by_word = right.transpose(2, 0, 1, 3).reshape(words, -1)
        return code.fails(rng.permuted(by_word, axis=1)[:, : code.length])

    with serial_blas(), ThreadPoolExecutor(core_count()) as pool:
        return np.mean(list(pool.map(send, range(len(stack) // fades * repeats))), axis=0)
