"""The recursions that predict a detector.

Each returns var_L, shaped (draw, iteration, column). It is the variance of a bit's LLR for two levels, and
four times the SNR of a real symbol in general.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._link.channels import NOISE_FLOOR, Matrices, edge_gains
from efaa._link.constellations import Constellation
from efaa._link.scalar_channel import VARIANCES, mmse
from efaa.paper import J_fit, J_fit_inverse

Curve = Callable[[Floats, Constellation], Floats]

_STEPS, _REACH = 64, 40  # table rows per unit of spacing, and the spacing past which a curve counts as 0


@cache
def _table(curve: Curve, symbols: Constellation) -> Floats:
    """The coefficients of one cubic per row."""
    nodes = np.array([0, 0.25, 0.75, 1])
    values = curve((np.arange(_STEPS * _REACH)[:, None] + nodes) / _STEPS, symbols)
    return np.vstack([values @ np.linalg.inv(np.vander(nodes)).T, np.zeros(4)])


@jit()
def _look_up(table: Floats, half_distance: float, values: Floats) -> None:
    """Replace each LLR variance by the curve's value there."""
    for k in range(len(values)):
        values[k] = min(np.sqrt(max(values[k], 0.0)) * (half_distance * _STEPS), _STEPS * _REACH)
    for k in range(len(values)):
        row = np.uint32(values[k])
        x = values[k] - row
        values[k] = ((table[row, 0] * x + table[row, 1]) * x + table[row, 2]) * x + table[row, 3]


def tabulated(curve: Curve, llr_variance: Floats, symbols: Constellation) -> Floats:
    """Evaluate a curve of the scalar channel quickly, to about 1e-9."""
    values = np.array(llr_variance, order="C")
    _look_up(_table(curve, symbols), symbols.half_distance, values.reshape(-1))
    return values


@jit(fastmath={"reassoc", "contract"})
def _sum(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@jit()
def _sweep(powers: Floats, mirror: int, noise: float, table: Floats, half_distance: float, out: Floats) -> None:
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
                    terms[l] = before[l] - message[l]
                _look_up(table, half_distance, terms)
                for l in range(columns):
                    terms[l] *= power[l]
                total = _sum(terms)
                for l in range(columns):
                    message[l] = 4 * power[l] / (max(total - terms[l], 0.0) + noise)
                    after[l] += message[l]
            for l in range(mirror):
                after[l] = after[mirror + l] = after[l] + after[mirror + l]
            if t and np.all(np.abs(after - before) <= 1e-11 * after):  # a fixed point
                out[draw, t:] = after
                break
            out[draw, t] = before = after


def compiled(h: Matrices, noise: float, symbols: Constellation, iterations: int, method: str) -> Floats:
    """Algorithms 1 and 2 with the exact J, at a cost of O(N_R N_T) an iteration.

    For QAM the lower half of the squared real form is the upper half with its two blocks swapped, and so are
    the messages. Only the upper half is computed.
    """
    n_tx, two = h.shape[2], symbols.dimensions == 2
    powers = np.concatenate([h.real, h.imag], axis=2 if two else 1) ** 2 / symbols.dimensions
    out = np.empty((len(h), iterations, powers.shape[2]))
    _sweep(powers, n_tx if two else 0, noise, _table(VARIANCES[method], symbols), symbols.half_distance, out)
    return out[..., :n_tx]


def _others(terms: Floats, axis: int) -> Floats:
    """Sum all terms but each one's own, without the subtraction that cancels when one term dominates."""
    terms = np.moveaxis(terms, axis, -1)
    others = np.zeros_like(terms)
    others[..., 1:] = terms[..., :-1].cumsum(axis=-1)
    others[..., :-1] += terms[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return np.moveaxis(others, -1, axis)


def edge_variances(
    h: Matrices, noise: float, symbols: Constellation, iterations: int, method: str, fit: bool
) -> Iterator[tuple[Floats, Floats]]:
    """Yield var_ω and var_ψ on every edge. With ``fit``, var_ω reaches var_ψ through (60) and (62)."""
    power = edge_gains(h, symbols) ** 2
    psi = np.zeros_like(power)
    for _ in range(iterations):
        passed = omega = 4 * power / (_others(power * tabulated(VARIANCES[method], psi, symbols), -1) + noise)
        if fit:  # where the fit is 1 its inverse is infinite, so the edge keeps its own variance
            information = fitted_information(omega)
            passed = np.where(information < 1, J_fit_inverse(information) ** 2, omega)
        psi = _others(passed, -2)
        yield omega, psi


def fitted_information(llr_variance: Floats) -> Floats:
    """The fitted J, kept from going negative."""
    return np.maximum(J_fit(np.sqrt(llr_variance)), 0)


def through_fit(h: Matrices, noise: float, symbols: Constellation, iterations: int, method: str) -> Floats:
    """Algorithms 1 and 2 with the fits of Appendix A."""
    edges = edge_variances(h, noise, symbols, iterations, method, fit=True)
    return np.stack([omega.sum(axis=-2) for omega, _ in edges], axis=1)


def with_matrix(h: Matrices, noise: float, symbols: Constellation, iterations: int, method: str) -> Floats:
    """Undamped expectation propagation, with each symbol's posterior variance replaced by its mean.

    An iteration inverts one N_T x N_T matrix. The noise is floored where rounding would make that singular.
    """
    gram = h.conj().transpose(0, 2, 1) @ h / symbols.dimensions
    floor = NOISE_FLOOR * (np.abs(h) ** 2).sum(axis=2).max(axis=1)[:, None, None] / 2
    gram = (gram if symbols.dimensions == 2 else gram.real) / np.maximum(noise, floor)
    prior, out = np.ones(gram.shape[:2]), np.empty((len(h), iterations, h.shape[2]))
    for t in range(iterations):
        # The diagonal of (G + Λ)⁻¹G over that of (G + Λ)⁻¹ is the extrinsic precision, free of cancellation.
        covariance = np.linalg.inv(gram + prior[..., None] * np.eye(h.shape[2]))
        own = np.einsum("dll->dl", covariance).real
        direct = 1 / own - prior
        stable = np.einsum("dlk,dkl->dl", covariance, gram).real / own
        snr = np.maximum(np.where(direct > prior, direct, stable), 0)
        out[:, t] = 4 * snr
        prior = np.maximum(1 / np.maximum(tabulated(mmse, 4 * snr, symbols), 1e-9 / (1 + snr)) - snr, 1)
    return out
