"""The list of detectors, and running one on the caller's own received vectors."""

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Floats, InputError, check
from efaa._detectors.bp import BeliefPropagation, HardBeliefPropagation
from efaa._detectors.edge_ep import EdgeExpectationPropagation
from efaa._detectors.ep import ExpectationPropagation, LinearMMSE
from efaa._detectors.interface import KNOWN, Detector
from efaa._detectors.ml import MaximumLikelihood
from efaa._detectors.zf import ZeroForcing
from efaa._link.link import NOISE_FLOOR, Link, Received, checked_link
from efaa._link.matrices import root_mean_square
from efaa._link.rayleigh import Rayleigh

_KINDS: tuple[type[Detector], ...] = (
    BeliefPropagation, HardBeliefPropagation, EdgeExpectationPropagation,
    ExpectationPropagation, LinearMMSE, ZeroForcing, MaximumLikelihood,
)  # fmt: skip
DETECTORS: dict[str, type[Detector]] = {kind.name: kind for kind in _KINDS}


def choose_detector(name: str, link: Link, iterations: int | None, damping: float | None = None) -> Detector:
    """Check the arguments that ``simulate`` and ``detect`` share, and fill in the defaults."""
    kind = DETECTORS[check.spelling("detector", name, DETECTORS, mmse="lmmse")]
    iterations = check.DEFAULT_ITERATIONS if iterations is None else check.iterations("iterations", iterations)
    if damping is None:
        damping = kind.default_damping
    damping = check.real("damping", damping, 0, 1, zero=True)
    if link.symbols.depth > 1 and not kind.takes_qam:
        raise InputError(f"detector {kind.name!r} is for BPSK and QPSK; use 'bp' or 'ep' for {link.symbols.name!r}")
    detector = kind(link.symbols, iterations, damping) if kind.iterative else kind(link.symbols, 1, 0.0)
    detector.check(link.n_rx, link.n_tx)
    return detector


def title_of(name: str) -> str:
    """What a legend calls the detector that a result names."""
    if name == "callable":
        return "your detector"
    return DETECTORS.get(name, Detector).title or name


def detect(
    matrix: ArrayLike,
    y: ArrayLike,
    noise_variance: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    detector: str = "bp",
    damping: float | None = None,
    prior: ArrayLike | None = None,
) -> Floats:
    """Run a detector on ``y = matrix @ x + n``, with CN(0, ``noise_variance``) noise.

    ``matrix`` is (rx, tx) and ``y`` is (rx,), or they are (vector, rx, tx) and (vector, rx). One matrix may also
    serve many vectors. The other arguments are those of :func:`simulate`. The default detector is
    :func:`bp_messages`, equations (16) to (20).

    Returns ln P(bit = 1)/P(bit = 0), shaped (iteration, bit) or (vector, iteration, bit). The bits of the
    real parts of all streams come first, then those of the imaginary parts. Within a part they are the Gray
    label of the level, whose first bit is 1 for a positive level. For QAM and ``"ml"`` the LLRs are max-log.

    ``prior`` holds a decoder's LLRs in the same order and sign, shaped (bit,) or (vector, bit). An infinite one marks
    a known bit. The result is then *extrinsic*: each bit's LLR leaves out its own prior, and so can go straight back
    to the decoder. Priors serve every modulation, with ``"bp"``, ``"ep"``, ``"ml"``, and ``"lmmse"``, which so becomes
    the soft interference canceller MMSE-PIC.

    >>> import efaa
    >>> print(efaa.detect([[1]], [0.3], 1.0, modulation="bpsk", iterations=1).round(6))
    [[1.2]]
    """
    y = check.array(y, "iufc", "y must be an array of finite numbers")
    if not np.isfinite(y).all():
        raise InputError(f"y must be an array of finite numbers; got {y!r}")
    link = checked_link(matrix, modulation)
    h = link.channel
    if isinstance(h, Rayleigh):
        raise InputError("matrix must be an array, so draw it from the Rayleigh")
    serves_all = len(h) == 1 and y.shape[1:] == (link.n_rx,) and y.size > 0
    if not serves_all and y.shape != np.shape(matrix)[:-1]:
        raise InputError(f"y must have one entry per row of matrix; got {y.shape} for {np.shape(matrix)}")
    chosen = choose_detector(detector, link, iterations, damping)

    # The link holds the matrices scaled to unit power, so y and the noise are scaled likewise.
    noise = check.real("noise_variance", noise_variance, 0, np.inf, zero=True)
    mantissa, exponent = np.frexp(link.scale)  # its square could overflow or vanish
    with np.errstate(over="ignore"):
        noise = min(np.ldexp(noise / mantissa**2, -2 * exponent), 1e300)
    scaled_y = np.atleast_2d(y) / link.scale

    # The strongest matrix sets the noise floor for all. So a weaker one is amplified until that is its own noise.
    own_floor = (NOISE_FLOOR * link.n_tx) ** 0.5 * root_mean_square(h, (2,)).max(axis=1)
    assumed = np.maximum(noise**0.5, own_floor)
    gains = assumed.max() / np.where(assumed > 0, assumed, np.inf)
    h = h * gains[..., None]
    real_y = np.concatenate([scaled_y.real, scaled_y.imag], axis=1, dtype=float) * gains

    priors = None if prior is None else _checked_prior(prior, chosen, len(real_y), link.n_bits)
    llr = chosen.llr(Received(h, real_y, noise, link.peak_row_power, priors))
    by_vector = llr.astype(float, copy=False).transpose(2, 0, 1)
    return by_vector if y.ndim == 2 else by_vector[0]


def _checked_prior(prior: ArrayLike, detector: Detector, vectors: int, bits: int) -> Floats:
    """The argument ``prior``, with a row for each vector."""
    detector.check_takes_prior()
    llr = check.reals("prior", prior, -np.inf)
    if llr.shape not in ((bits,), (vectors, bits)):
        here = f"which here is ({bits},) or ({vectors}, {bits})"
        raise InputError(f"prior must be shaped (bit,) or (vector, bit), {here}; got shape {llr.shape}")
    return np.broadcast_to(llr, (vectors, bits)).clip(-KNOWN, KNOWN)
