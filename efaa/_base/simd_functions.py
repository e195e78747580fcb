"""tanh and exp for the packs of ``simd.py``. Unlike a library's, they round alike on every processor."""

import math
from typing import Any

from efaa._base.compilation import jit
from efaa._base.simd import larger, smaller, split_power_of_two

# A minimax fit of x P(x²)/Q(x²) to tanh x that reaches 1 at x = 7.25. Its error is 1.2e-6. Highest power first.
_P = (0.02723877328, 16.15591443, 882.3106889, 7192.21435)
_Q = (1.0, 150.5219585, 3279.592391, 7192.254945)
_EXP2 = tuple(math.log(2) ** n / math.factorial(n) for n in range(12, -1, -1))


@jit(inline="always")
def tanh(x: Any) -> Any:
    """tanh x, to the accuracy that float32 messages need."""
    x = larger(smaller(x, 7.25), -7.25)
    q = x * x
    return x * (((_P[0] * q + _P[1]) * q + _P[2]) * q + _P[3]) / (((q + _Q[1]) * q + _Q[2]) * q + _Q[3])


@jit(forceinline=True)
def exp(x: Any) -> Any:
    """exp x in float64, for x up to 0. It goes no lower than exp(-200)."""
    power, rest = split_power_of_two(larger(x, -200) * (1 / math.log(2)))
    series = _EXP2[0] * rest + _EXP2[1]
    for n in range(2, len(_EXP2)):
        series = series * rest + _EXP2[n]
    return power * series
