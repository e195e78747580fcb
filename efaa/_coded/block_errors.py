"""``block_error_rate``, and the choice between measuring it and taking the formula."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Dataset, FilePath, as_dataset, check, progress_bar, stacked, warn
from efaa._coded.blocks import ALL, Blocks, checked_blocks
from efaa._coded.formula import BlockFormula
from efaa._coded.meter import BlockMeter
from efaa._coded.roots import Threshold
from efaa._coded.waterfall import Code
from efaa._ldpc.code import LdpcCode
from efaa._link.link import Channel, Link
from efaa._prediction.averages import Prediction
from efaa._prediction.roots import UnreachableTarget
from efaa._prediction.rule import is_measured
from efaa._simulation.own_detector import DetectorFunction
from efaa._simulation.settings import Settings, link_and_settings


def block_error_rate(
    channel: Channel,
    snr_db: ArrayLike,
    code: Code,
    *,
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
) -> Dataset:
    """The share of a code's blocks that fail, for a receiver that detects and decodes, once or in several rounds.

    Name no ``method``, and packets are sent through the real detector and the real decoder. The recursion chooses which
    of them to send, in a way that leaves the estimate unbiased. A block fails if one of its information bits is wrong,
    or any bit if the code does not say which those are.

    Name a ``method``, and you get the formula. A block of n bits, each with the mean information I, then fails with
    probability Q((I - I*)/√(V/n)), where I* is what the code needs and V is the variance of a bit's information
    (`Polyanskiy, Poor and Verdú, 2010 <bibliography.html#ref-polyanskiy-2010>`__).

    The arguments not listed are those of :func:`predict`. With ``"ebn0"``, the SNR is per information bit.

    Parameters
    ----------
    code
        A result of :func:`load_code` or :func:`nr_code`. Or a parity-check matrix, dense or sparse, or a table of
        circulant shifts with -1 for its blanks, which are decoded as they stand. Or a base matrix, whose entries count
        edges, such as ``[[3, 3]]`` for the (3,6) code. That is lifted to ``length`` at random, from the ``seed``.

        Or a rate, for an ideal code, or a function from the information in a bit to the block error rate, which you
        have measured for your own decoder. These two have no decoder here. The detector's information is measured at
        the best scale of its LLRs, and the formula stands for the code. The interval leaves out that formula's error.
    length
        The bits that are sent in a codeword, unless the code fixes that.
    codeword
        ``"stream"`` gives each stream its own, as the users of an uplink have. ``"shared"`` spreads one over all.
    fades
        How many consecutive draws a codeword spans, such as the subcarriers of one packet.
    punctured
        The columns of the code's table that are not sent, counted from 0.
    detector, damping
        As in :func:`simulate`, but ``"ep"`` by default. A detector that is named is measured, even with a ``method``.
        A function is called from one thread, unless you give ``workers``.
    decoder, decoder_iterations
        ``"sum-product"`` or ``"min-sum"``, and the most iterations. Both update all checks at once.
    rounds
        How often a block is detected. After each detection the decoder runs ``decoder_iterations``, from the messages
        that it had, and its beliefs go back to the detector as priors. A block that is decoded stays so, as with a CRC.
        This needs an LDPC code, and ``"bp"``, ``"ep"``, ``"lmmse"``, ``"ml"`` or a function with a keyword ``prior``.
    pilots
        As in :func:`simulate`. Each fade of each packet is estimated once. No formula covers pilots or rounds.
    relative_error, max_vectors
        An SNR ends once the half-width of the interval is this share of ``bler``, or after so many vectors. By default
        that is 0.1, within a second or two of work. If you give ``relative_error``, it may take ten times as long.
    workers, executor
        As in :func:`simulate`. They do not change the answer.
    checkpoint
        A file in which the work is saved. Any question about the same link and receiver resumes from it.

    Returns
    -------
    xarray.Dataset
        Over ``snr_db``: ``bler``, its 95% limits ``bler_low`` and ``bler_high``, the ``blocks`` that were sent, and
        ``doubtful``. For ``"stream"``, each user has ``stream_bler``, ``stream_bler_low`` and ``stream_bler_high``. If
        no block failed, the rate is 0 and the upper limit is the figure to quote. A formula's limits are NaN.

    Warns
    -----
    ValidityWarning
        Wherever ``doubtful`` is set, because a short run did not confirm a formula to within a factor of two.

    Examples
    --------
    >>> import efaa
    >>> result = efaa.block_error_rate(efaa.Rayleigh(16, 4), [2, 3], efaa.nr_code(520, 1040))
    >>> print(result.bler.values.round(1))
    [0.3 0.1]
    """
    link, settings = link_and_settings(locals())
    points = check.snr_points(snr_db)
    blocks = checked_blocks(link, code, length, codeword, fades, punctured)
    with meter_or_formula(blocks, settings) as source:
        arrays = stacked([source.checked_rates_at(point)._asdict() for point in points])

    arrays["snr_db"] = points
    for name, rates in zip(["bler", "bler_low", "bler_high"], arrays.pop("rates").T):
        arrays[name] = rates[ALL]
        if blocks.codeword == "stream":
            arrays |= {"stream": np.arange(link.n_tx), f"stream_{name}": rates[:ALL].T}
    return as_dataset(arrays, source.attrs)


def is_decoded(link: Link, settings: Settings) -> bool:
    """Whether the answer is to be measured. With a code, naming a detector asks for that."""
    if settings.detector is not None and settings.confirm is None:
        settings = replace(settings, confirm=True)
    return is_measured(link, settings)


def formula_is_exact(link: Link, code: object, settings: Settings) -> bool:
    """Whether nothing interferes and there is no decoder to run, so that a measurement could add nothing."""
    if isinstance(code, LdpcCode) or settings.confirm or settings.given("detector", "rounds"):
        return False
    return Prediction(link, settings.method or "ep", Settings()).is_exact


@contextmanager
def meter_or_formula(link: Blocks, settings: Settings) -> Iterator[BlockMeter | BlockFormula]:
    """What answers questions about these blocks."""
    is_wanted = is_decoded(link, settings)
    # An integral over one fade takes the place of Rayleigh draws, but a named method keeps those.
    is_one_fade = link.fades == link.n_tx == 1 and link.attrs.get("correlation") == 0
    is_integrable = not link.is_rayleigh or (is_wanted and is_one_fade)
    is_exact = is_integrable and formula_is_exact(link, link.code, settings)
    if is_exact or not is_wanted:
        with progress_bar(settings.progress, "predicting"):
            yield BlockFormula(link, replace(settings, progress=False), is_exact)
        return
    if not link.is_rayleigh:
        link.whole_packets(link.attrs["matrices"])
    with BlockMeter(link, settings).running() as meter:
        yield meter


def user_thresholds(source: BlockMeter | BlockFormula, target: float) -> list[Threshold]:
    """What each user needs. Where no SNR is found, it is infinite, and a warning says why."""
    if source.are_alike:
        return [source.threshold(target)] * source.link.codewords
    needs = []
    for user in range(source.link.codewords):
        try:
            needs.append(source.threshold(target, user))
        except UnreachableTarget as error:
            warn(f"{error}.")
            needs.append(Threshold(math.inf))
    return needs
