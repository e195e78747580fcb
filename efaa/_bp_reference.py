"""The belief-propagation detector in plain NumPy: the version to read, and the check on the compiled one."""

from collections.abc import Iterator

import numpy as np

from efaa._base.checks import Floats


def bp_messages(
    a: Floats, y: Floats, row_variance: float, *, iterations: int = 20, damping: float = 0.0
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield ``(omega, psi, llr)`` at each iteration of the detector, equations (16) to (20).

    The model is ``y = a @ x + noise``, all real, with symbols ±1 and noise of variance ``row_variance``.
    ``a`` is shaped (..., row, column), as are ``omega`` and ``psi``. ``llr`` is shaped (..., column).
    This is the teaching version, which checks no arguments; :func:`detect` is the fast one.

    >>> omega, psi, llr = next(bp_messages(np.array([[1.0]]), np.array([0.3]), 0.5))
    >>> llr
    array([1.2])
    """
    omega = psi = np.zeros_like(a)
    for t in range(iterations):
        belief = np.tanh(psi / 2)
        mean, variance = a * belief, a**2 * (1 - belief**2)
        others_mean = mean.sum(axis=-1, keepdims=True) - mean  # (17)
        others_variance = variance.sum(axis=-1, keepdims=True) - variance + row_variance  # (18)
        new = 2 * a * (y[..., None] - others_mean) / others_variance
        omega = damping * omega + (1 - damping) * new if damping and t else new
        llr = omega.sum(axis=-2)
        psi = llr[..., None, :] - omega
        yield omega, psi, llr
