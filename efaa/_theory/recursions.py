"""The recursions that predict a detector. Every prediction is a mean over what :func:`llr_variances` returns."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from efaa import paper
from efaa._base import Floats, serial_blas
from efaa._base.compilation import helper, jit
from efaa._link.constellations import Constellation
from efaa._link.link import NOISE_FLOOR, Link
from efaa._link.matrices import Matrices, edge_gains
from efaa._link.scalar_channel import mmse


class Prior(NamedTuple):
    """What a decoder tells the detector: some symbols for certain, and a Gaussian LLR about each of the others."""

    variance: float = 0.0  # of that LLR
    known: Any = 0.0  # the share that are certain, and so no longer interfere. For "ep" it may be (draw, stream).


NO_PRIOR = Prior()


def llr_variances(
    link: Link,
    h: Matrices,
    snr_db: float,
    method: str,
    iterations: int,
    j: str = "exact",
    prior: Prior = NO_PRIOR,
    tolerance: float = 0.0,
) -> Floats:
    """var_L of equation (41) for each of the matrices ``h``, shaped (draw, iteration, stream).

    It is the variance of a bit's LLR for two levels, and four times the SNR of a real symbol in general. The real and
    the imaginary part of a stream have the same. With the exact J, a decoder may add a ``prior`` to what each
    symbol knows, and the result leaves that out. The costly method "ep" stops once the variances change by less than
    the share ``tolerance``, on average, and the result then has fewer iterations.
    """
    symbols = link.symbols
    row_variance = link.noise_variance(snr_db) / 2
    if method == "ep":
        with serial_blas():
            return _expectation_propagation(h, row_variance, symbols, iterations, prior, tolerance)
    if j == "fit":
        history = [edges.llr for edges in on_edges(h, row_variance, symbols, method, iterations, j)]
        return np.stack(history, axis=1)[..., : link.n_tx]

    # With two dimensions, the lower half of the squared real form is the upper half with its two blocks swapped, and
    # so are the messages. Only the upper half is computed.
    mirror = link.n_tx if symbols.dimensions == 2 else 0
    powers = np.concatenate([h.real, h.imag], axis=2 if mirror else 1) ** 2 / symbols.dimensions
    out = np.zeros((len(h), 1 + iterations, link.n_columns))  # before the first iteration, nothing is known
    omega = np.empty(powers.shape[1:])
    terms = np.empty(link.n_columns)
    table = (1 - prior.known) * _table_of(VARIANCES[method], symbols)
    _algorithm(powers, mirror, row_variance, prior.variance, table, symbols.half_distance, omega, terms, out)
    return out[:, 1:, : link.n_tx]


def on_edges(
    h: Matrices, row_variance: float, symbols: Constellation, method: str, iterations: int, j: str
) -> Iterator[paper.Edges]:
    """The paper's own loop, with the variance of either method taken from a table."""
    a = edge_gains(h, symbols)
    variance_left = partial(tabulated, VARIANCES[method], symbols=symbols)
    return paper.edge_variances(a, row_variance, iterations=iterations, j=j, variance_left=variance_left)


@jit
def _algorithm(
    powers: Floats,
    mirror: int,
    row_variance: float,
    prior: float,
    table: Floats,
    half_distance: float,
    omega: Floats,
    terms: Floats,
    out: Floats,
) -> None:
    """:func:`efaa.paper.edge_variances`, compiled. It fills ``out`` from the squared gains, in O(N_R N_T) an iteration.

    ``out`` begins as zeros. Columns l and ``mirror`` + l, if that is not 0, share one sum.
    """
    draws, rows, columns = powers.shape
    for draw in range(draws):
        omega.fill(0)
        moving = True
        for t in range(1, out.shape[1]):
            before = out[draw, t - 1]
            after = out[draw, t]
            if not moving:  # a fixed point
                for l in range(columns):
                    after[l] = before[l]
                continue
            for i in range(rows):
                power = powers[draw, i]
                message = omega[i]
                for l in range(columns):
                    terms[l] = before[l] - message[l] + prior  # var_ψ, (13)
                _look_up(table, half_distance, terms)  # (36)
                for l in range(columns):
                    terms[l] *= power[l]
                total = _sum(terms)  # (18)
                for l in range(columns):
                    message[l] = 4 * power[l] / (max(total - terms[l], 0.0) + row_variance)  # (35)
                    after[l] += message[l]
            for l in range(mirror):
                after[l] += after[mirror + l]
                after[mirror + l] = after[l]
            moving = False
            for l in range(columns):
                moving |= abs(after[l] - before[l]) > 1e-11 * after[l]


@helper(fastmath={"reassoc", "contract"})
def _sum(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


def _expectation_propagation(
    h: Matrices, row_variance: float, symbols: Constellation, iterations: int, prior: Prior, tolerance: float
) -> Floats:
    """Expectation propagation, with each symbol's posterior variance replaced by its mean.

    Its first iteration is the SINR of linear MMSE, 1/[(G + I)⁻¹]_ll - 1. "Other detectors" derives the rest.
    An iteration inverts one N_T x N_T matrix. The noise is floored where rounding would make that singular.
    """
    gram = h.conj().mT @ h / symbols.dimensions
    row_powers = np.sum(abs(h) ** 2, axis=2, keepdims=True)
    floor = NOISE_FLOOR * row_powers.max(axis=1, keepdims=True) / 2
    gram = (gram if symbols.dimensions == 2 else gram.real) / np.maximum(row_variance, floor)
    snr = np.zeros(gram.shape[:2])
    history = []
    for _ in range(iterations):
        left = (1 - prior.known) * tabulated(mmse, 4 * snr + prior.variance, symbols)  # the variance of each symbol
        left = np.maximum(left, 1e-9 / (1 + snr))
        precision = np.maximum(1 / left - snr, 1)  # of the Gaussian that stands for each symbol: Λ

        # The diagonal of (G + Λ)⁻¹G over that of (G + Λ)⁻¹ is the extrinsic precision, free of cancellation.
        covariance = np.linalg.inv(gram + precision[..., None] * np.eye(h.shape[2]))
        own = np.einsum("dll->dl", covariance).real
        direct = 1 / own - precision
        stable = np.einsum("dlk,dkl->dl", covariance, gram).real / own
        before = snr
        snr = np.maximum(np.where(direct > precision, direct, stable), 0)
        history.append(snr)
        change = abs(snr - before) / (snr + 1e-300)
        if change.mean() < tolerance:
            break
    return 4 * np.stack(history, axis=1)


# ---- Curves of the scalar channel as tables, which compiled code can look up on every edge ----

Curve = Callable[[Floats, Constellation], Floats]

_STEPS = 64  # rows of a table for each unit of spacing
_REACH = 40  # the spacing past which a curve counts as 0


def hard_variance(spacing: Floats, symbols: Constellation) -> Floats:
    """The paper's symbol variance (36), as a curve of the scalar channel."""
    return paper.symbol_variance(spacing**2, modulation=symbols.name)


VARIANCES: dict[str, Curve] = {"efaa": hard_variance, "mmse": mmse}


@cache
def _table_of(curve: Curve, symbols: Constellation) -> Floats:
    """The coefficients of one cubic per row."""
    nodes = np.array([0, 0.25, 0.75, 1])
    spacings = (np.arange(_STEPS * _REACH)[:, None] + nodes) / _STEPS
    cubics = curve(spacings, symbols) @ np.linalg.inv(np.vander(nodes)).T
    return np.vstack([cubics, np.zeros(4)])


@jit
def _look_up(table: Floats, half_distance: float, values: Floats) -> None:
    """Replace each LLR variance by the curve's value there, such as :func:`efaa.paper.symbol_variance`, (36)."""
    for k in range(len(values)):
        sigma = np.sqrt(max(values[k], 0.0))
        values[k] = min(sigma * (half_distance * _STEPS), _STEPS * _REACH)
    for k in range(len(values)):
        row = np.uint32(values[k])
        x = values[k] - row
        values[k] = ((table[row, 0] * x + table[row, 1]) * x + table[row, 2]) * x + table[row, 3]


def tabulated(curve: Curve, llr_variance: Floats, symbols: Constellation) -> Floats:
    """Evaluate a curve of the scalar channel quickly, to about 1e-9."""
    values = np.array(llr_variance, order="C")
    _look_up(_table_of(curve, symbols), symbols.half_distance, values.ravel())
    return values
