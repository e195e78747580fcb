"""tanh, 2**x and erf for the packs of ``simd.py``. Unlike a library's, they round alike on every processor."""

import math
from typing import Any

from numba import types
from numba.extending import overload

from efaa._base.compilation import jit
from efaa._base.simd import larger, multiply_add, smaller, split_power_of_two, square_root

LOG2_E = 1 / math.log(2)

# A minimax fit of x P(x²)/Q(x²) to tanh x that reaches 1 at x = 7.25. Its error is 1.2e-6. Highest power first.
_P = (0.02723877328, 16.15591443, 882.3106889, 7192.21435)
_Q = (1.0, 150.5219585, 3279.592391, 7192.254945)
# Least-squares fits with errors below 1e-10, lowest power first. One is to 2**x from -1/2 to 1/2, and exact at 0.
# The other gives erfc x as exp(-x²) t P(t), with t = 3/(3 + x).
_EXP2 = (
    1.0, 0.693147180789, 0.2402265107198, 0.0555041015785, 0.009618037520309, 0.001333407994232, 0.0001546691810193,
    1.516581173628e-05,
)  # fmt: skip
_ERFC = (
    0.1911221311892, 0.1508304662254, 0.3770835108112, -0.4572586376505, 1.311302612703, -1.359753982511,
    1.130457209444, -0.3607726631324, 0.004763401181777, 0.01222595174251,
)  # fmt: skip


def tanh(x: Any) -> Any:
    """tanh x, to the accuracy that the pack's precision calls for. Only compiled code can call it."""


@overload(tanh, inline="always")
def _choose_tanh(x: Any) -> Any:
    return _tanh32 if x.dtype == types.float32 else _tanh64


def _tanh32(x: Any) -> Any:
    x = larger(smaller(x, 7.25), -7.25)
    q = x * x
    return x * (((_P[0] * q + _P[1]) * q + _P[2]) * q + _P[3]) / (((q + _Q[1]) * q + _Q[2]) * q + _Q[3])


def _tanh64(x: Any) -> Any:
    growth = exp2(smaller(x * (2 * LOG2_E), 70))
    return (growth - 1) / (growth + 1)


@jit(forceinline=True)
def exp2(x: Any) -> Any:
    """2**x in float64, for x below 1000. It goes no lower than 2**-70, which is lost in any sum with 1."""
    power, r = split_power_of_two(larger(x, -70))
    return power * _polynomial(_EXP2, r)


@jit(forceinline=True)
def erf_of_root(square: Any) -> Any:
    """erf √square in float64."""
    t = 3 / (3 + square_root(square))
    return 1 - exp2(square * -LOG2_E) * t * _polynomial(_ERFC, t)


@jit(forceinline=True)
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    series = multiply_add(x, coefficients[-1], coefficients[-2])
    for n in range(len(coefficients) - 3, -1, -1):
        series = multiply_add(series, x, coefficients[n])
    return series
