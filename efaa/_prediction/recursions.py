"""The recursions that predict a detector.

Each gives var_L, shaped (draw, iteration, column). It is the variance of a bit's LLR for two levels, and
four times the SNR of a real symbol in general. A decoder may add an LLR of variance ``prior`` to what each symbol
knows. The result leaves that out.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from efaa import paper
from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._link.channels import NOISE_FLOOR
from efaa._link.constellations import Constellation
from efaa._link.matrices import Matrices, edge_gains
from efaa._link.scalar_channel import mmse
from efaa._prediction.tables import VARIANCES, look_up, table_of, tabulated


@jit(fastmath={"reassoc", "contract"})
def _sum(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@jit()
def _sweep(
    powers: Floats, mirror: int, row_variance: float, prior: float, table: Floats, half_distance: float, out: Floats
) -> None:
    """Fill ``out`` from the squared gains. Columns l and ``mirror`` + l, if that is not 0, share one sum."""
    rows, columns = powers.shape[1:]
    omega, terms = np.empty((rows, columns)), np.empty(columns)
    for draw in range(len(powers)):
        omega.fill(0)
        before = np.zeros(columns)
        for t in range(out.shape[1]):
            after = np.zeros(columns)
            for i in range(rows):
                power, message = powers[draw, i], omega[i]
                for l in range(columns):
                    terms[l] = before[l] - message[l] + prior
                look_up(table, half_distance, terms)
                for l in range(columns):
                    terms[l] *= power[l]
                total = _sum(terms)
                for l in range(columns):
                    message[l] = 4 * power[l] / (max(total - terms[l], 0.0) + row_variance)
                    after[l] += message[l]
            for l in range(mirror):
                after[l] = after[mirror + l] = after[l] + after[mirror + l]
            if t and np.all(np.abs(after - before) <= 1e-11 * after):  # a fixed point
                out[draw, t:] = after
                break
            out[draw, t] = before = after


def compiled(
    h: Matrices, row_variance: float, symbols: Constellation, iterations: int, method: str, prior: float = 0.0
) -> Floats:
    """Algorithms 1 and 2 with the exact J, at a cost of O(N_R N_T) an iteration.

    For QAM the lower half of the squared real form is the upper half with its two blocks swapped, and so are
    the messages. Only the upper half is computed.
    """
    n_tx, two = h.shape[2], symbols.dimensions == 2
    powers = np.concatenate([h.real, h.imag], axis=2 if two else 1) ** 2 / symbols.dimensions
    out = np.empty((len(h), iterations, powers.shape[2]))
    table = table_of(VARIANCES[method], symbols)
    _sweep(powers, n_tx if two else 0, row_variance, prior, table, symbols.half_distance, out)
    return out[..., :n_tx]


def on_edges(
    h: Matrices, row_variance: float, symbols: Constellation, iterations: int, method: str, j: str
) -> Iterator[paper.Edges]:
    """The paper's own loop, with the variance of either method taken from a table."""
    variance_left = partial(tabulated, VARIANCES[method], symbols=symbols)
    return paper.edge_variances(
        edge_gains(h, symbols), row_variance, iterations=iterations, j=j, variance_left=variance_left
    )


def through_fit(h: Matrices, row_variance: float, symbols: Constellation, iterations: int, method: str) -> Floats:
    """Algorithms 1 and 2 with the fits of Appendix A."""
    return np.stack(
        [variances.llr for variances in on_edges(h, row_variance, symbols, iterations, method, "fit")], axis=1
    )


def with_matrix(
    h: Matrices,
    row_variance: float,
    symbols: Constellation,
    prior: float = 0.0,
) -> Iterator[Floats]:
    """Expectation propagation, with each symbol's posterior variance replaced by its mean.

    An iteration inverts one N_T x N_T matrix. The noise is floored where rounding would make that singular.
    It can take seconds, so this yields var_L after each, shaped (draw, column), for as long as it is asked.
    """
    gram = h.conj().transpose(0, 2, 1) @ h / symbols.dimensions
    floor = NOISE_FLOOR * (np.abs(h) ** 2).sum(axis=2).max(axis=1)[:, None, None] / 2
    gram = (gram if symbols.dimensions == 2 else gram.real) / np.maximum(row_variance, floor)
    snr = np.zeros(gram.shape[:2])
    while True:
        left = np.maximum(tabulated(mmse, 4 * snr + prior, symbols), 1e-9 / (1 + snr))
        precision = np.maximum(1 / left - snr, 1)  # of the Gaussian that stands for each symbol: Λ

        # The diagonal of (G + Λ)⁻¹G over that of (G + Λ)⁻¹ is the extrinsic precision, free of cancellation.
        covariance = np.linalg.inv(gram + precision[..., None] * np.eye(h.shape[2]))
        own = np.einsum("dll->dl", covariance).real
        direct = 1 / own - precision
        stable = np.einsum("dlk,dkl->dl", covariance, gram).real / own
        snr = np.maximum(np.where(direct > precision, direct, stable), 0)
        yield 4 * snr
