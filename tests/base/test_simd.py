import numpy as np
import pytest
from scipy.special import erf

from efaa._base.compilation import jit
from efaa._base.simd import LANES, erf_of_root, exp2, load, store, tanh


@pytest.mark.slow
def test_without_the_compiler_a_detector_says_why_it_cannot_run(python):
    words = ["simulate", "--antennas", "2x2", "--snr-db", "3"]
    code = f"import sys; from efaa._cli import main; sys.stderr = sys.stdout; main({words})"
    (line,) = python(code, NUMBA_DISABLE_JIT="1").splitlines()
    assert line.startswith("efaa: error: NUMBA_DISABLE_JIT is set")


@pytest.mark.slow
def test_the_fitted_functions_match_the_librarys():
    @jit
    def apply(x, out):
        for c in range(len(x) // LANES):
            pack = load(x, c)
            store(out[0], c, exp2(pack))
            store(out[1], c, tanh(pack))
            store(out[2], c, erf_of_root(pack * pack))

    x, out = np.linspace(-60, 60, 1000 * LANES), np.empty((3, 1000 * LANES))
    apply(x, out)
    np.testing.assert_allclose(out[0], 2**x, rtol=1e-10)
    np.testing.assert_allclose(out[1:], [np.tanh(x), erf(abs(x))], rtol=0, atol=1e-10)
