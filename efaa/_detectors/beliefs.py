"""What a symbol believes: its mean and variance, given its likelihood exp(slope·x - precision·x²/2).

Each function serves the packs of one row, in float64. It finds their slopes in ``means`` and their precisions in
``variances``, and overwrites both with its result.
"""

from efaa._base.checks import Floats
from efaa._base.compilation import jit
from efaa._base.simd import LANES, larger, load, multiply_add, smaller, store, with_sign_of
from efaa._base.simd_functions import LOG2_E, erf_of_root, exp2


@jit(forceinline=True)
def soft_beliefs(means: Floats, variances: Floats, levels: Floats, ratios: Floats) -> None:
    """Equations (19) and (20), with the levels taken in pairs ±x from the middle outwards.

    A weight follows from the one before by a ratio, and gives that of its opposite. So each pair costs one
    exponential. The steps have loops of their own, which lets the processor overlap the packs.
    """
    packs, pairs = len(means) // LANES, len(levels) // 2
    inner = levels[pairs]  # the least positive level; the others are 3, 5, ... times this
    per_slope, per_precision = -2 * inner * LOG2_E, -4 * inner * inner * LOG2_E
    for c in range(packs):
        across_zero = with_sign_of(load(means, c) * per_slope, -1)
        bend = load(variances, c) * per_precision
        store(ratios, c, exp2(across_zero))
        outwards = bend - across_zero
        for k in range(1, pairs):
            store(ratios, k * packs + c, exp2(smaller(outwards, 70)))
            outwards = outwards + bend
    for c in range(packs):
        # Weights are relative to the inner level on the slope's side. ``opposite`` is that of -x over that of x.
        opposite, weight = load(ratios, c), load(ratios, packs + c)
        fall, x = opposite * opposite, 3.0
        mass = second = 1 + opposite
        first, opposite = 1 - opposite, opposite * fall
        for k in range(1, pairs):
            if k > 1:
                x, weight, opposite = x + 2, weight * load(ratios, k * packs + c), larger(opposite * fall, 1e-30)
            far = weight * opposite
            mass = mass + (weight + far)
            first, second = multiply_add(weight - far, x, first), multiply_add(weight + far, x * x, second)
        scale = inner / mass
        mean = first * scale
        store(means, c, with_sign_of(mean, load(means, c)))
        store(variances, c, larger(second * scale * inner - mean * mean, 0))


@jit(forceinline=True)
def hard_beliefs(means: Floats, variances: Floats) -> None:
    """The best-scaled hard decision, and its mean squared error (36)."""
    for c in range(len(means) // LANES):
        mean = with_sign_of(erf_of_root(larger(load(variances, c) * 0.5, 0)), load(means, c))
        store(means, c, mean)
        store(variances, c, 1 - mean * mean)
