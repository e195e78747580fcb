"""Curves of the scalar channel as tables, which compiled code can look up on every edge."""

from collections.abc import Callable
from functools import cache

import numpy as np

from efaa import paper
from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._link.constellations import Constellation
from efaa._link.scalar_channel import mmse

Curve = Callable[[Floats, Constellation], Floats]

_STEPS, _REACH = 64, 40  # table rows per unit of spacing, and the spacing past which a curve counts as 0


def hard_variance(spacing: Floats, symbols: Constellation) -> Floats:
    """The paper's symbol variance (36), as a curve of the scalar channel."""
    return paper.symbol_variance(spacing**2, modulation=symbols.name)


VARIANCES: dict[str, Curve] = {"efaa": hard_variance, "mmse": mmse}


@cache
def table_of(curve: Curve, symbols: Constellation) -> Floats:
    """The coefficients of one cubic per row."""
    nodes = np.array([0, 0.25, 0.75, 1])
    values = curve((np.arange(_STEPS * _REACH)[:, None] + nodes) / _STEPS, symbols)
    return np.vstack([values @ np.linalg.inv(np.vander(nodes)).T, np.zeros(4)])


@jit()
def look_up(table: Floats, half_distance: float, values: Floats) -> None:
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
    look_up(table_of(curve, symbols), symbols.half_distance, values.reshape(-1))
    return values
