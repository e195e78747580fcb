"""What SNR does a link with an error-correcting code need?"""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import FilePath, InputError, check
from efaa._coded.block_errors import meter_or_formula, user_thresholds
from efaa._coded.blocks import checked_blocks
from efaa._coded.long_code import RECEIVERS, LongCode
from efaa._coded.waterfall import Code
from efaa._link.link import Channel
from efaa._simulation.own_detector import DetectorFunction
from efaa._simulation.settings import link_and_settings


def coded_threshold(
    channel: Channel,
    code: Code,
    *,
    receiver: str = "separate",
    bler: float | None = None,
    by_stream: bool = False,
    length: int | None = None,
    codeword: str = "stream",
    fades: int = 1,
    punctured: ArrayLike = (),
    modulation: str = "qpsk",
    method: str | None = None,
    detector: str | DetectorFunction | None = None,
    damping: float | None = None,
    pilots: int | None = None,
    iterations: int | None = None,
    decoder: str = "sum-product",
    decoder_iterations: int = 50,
    rounds: int = 1,
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    confirm: bool | None = None,
    relative_error: float | None = None,
    max_vectors: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Any:
    """The SNR in dB that a coded link needs, as a float, or as an array with ``by_stream``.

    With ``bler``, that is where :func:`block_error_rate` equals this target. Name no ``method``, and it is measured: it
    lies between an SNR that misses the target and one that meets it, each with 95% confidence, and those two are at
    most 0.2 dB apart. If the budget cannot bring them so close, a warning says so. The float that is returned carries
    those two as its attributes ``low`` and ``high``, which are None for a formula.

    Without ``bler``, the codeword is endless, and is spread at random over all the streams and draws of the channel.
    The threshold is then where the detector's :func:`exit_curve` just clears the decoder's, from protograph analysis
    (`Liva and Chiani, 2007 <bibliography.html#ref-liva-2007>`__). With no ``method``, that stands if decoding blocks of
    about 8,000 bits confirms it within 0.3 dB. Otherwise, or if you give a ``detector`` or ``pilots``, the answer is
    the SNR at which half of those fail.
    An ideal code in the iterative receiver needs the SNR at which ``rate_iterative`` of :func:`exit_curve` is its rate.
    No threshold is below Shannon's limit.

    The arguments not listed are those of :func:`block_error_rate`.

    Parameters
    ----------
    receiver
        ``"separate"`` detects once, and then decodes. In ``"iterative"``, the decoder of an endless codeword returns
        priors to the detector, for many rounds. With QAM, that needs a named ``detector``. Real blocks take ``rounds``.
    bler
        The share of the blocks that may fail. ``length``, ``codeword``, ``fades``, ``decoder_iterations``,
        ``rounds`` and a function as ``code`` apply only with it.
    by_stream
        Whether to return each user's own SNR for ``bler``. Its two limits are at most 0.3 dB apart. It is infinite,
        with a warning, for a user who meets the target at no SNR.
    relative_error
        The search chooses the precision of each measurement. If you give this, it measures at least so precisely.

    Warns
    -----
    ValidityWarning
        If a ``method`` is named, and a short run does not confirm its SNR to within 0.3 dB.

    Raises
    ------
    ValueError
        If the target lies below an error floor, so that no SNR is enough, or if it is too low to measure. The message
        says what was measured.

    Examples
    --------
    >>> import efaa
    >>> print(f"{efaa.coded_threshold([[1]], [[3, 3]], modulation='bpsk', snr_definition='ebn0'):.2f}")
    1.10
    >>> needed = efaa.coded_threshold(efaa.Rayleigh(16, 4), efaa.nr_code(520, 1040), bler=0.1, pilots=16, rounds=2)
    >>> print(round(needed), needed.low < needed < needed.high)
    5 True
    >>> print(efaa.coded_threshold([[2, 0], [0, 1]], efaa.nr_code(500, 1000), bler=0.1, by_stream=True).round())
    [-1.  5.]
    """
    link, settings = link_and_settings(locals())
    receiver = check.spelling("receiver", receiver, RECEIVERS)
    by_stream = check.flag("by_stream", by_stream)
    if bler is None:
        has_blocks = length is not None or codeword != "stream" or fades != 1 or by_stream
        if has_blocks or settings.given("decoder_iterations", "rounds") or callable(code):
            names = "length, codeword, fades, by_stream, decoder_iterations, rounds and a function as code"
            raise InputError(f"{names} apply only with a target bler")
        return LongCode(link, settings, code, punctured).threshold(receiver)

    target = check.real("bler", bler, 0, 1)
    if receiver != "separate":
        raise InputError("receiver='iterative' is for an endless codeword; with bler, give the number of rounds")
    blocks = checked_blocks(link, code, length, codeword, fades, punctured)
    if by_stream and blocks.codeword == "shared":
        raise InputError("by_stream needs a codeword for each stream; got codeword='shared'")
    with meter_or_formula(blocks, settings) as source:
        if by_stream:
            return np.array(user_thresholds(source, target))
        return source.threshold(target)
