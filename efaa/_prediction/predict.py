"""``predict``: the AMI and the BER of a link, as measured or by a formula."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Dataset, InputError, as_dataset, check, listed, progress_bar, stacked, warn
from efaa._link.link import Channel, checked_link
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import FEWEST_FAILURES, BerMeter
from efaa._prediction.rule import formula_and_meter
from efaa._prediction.validity import evidence_against, warn_of
from efaa._simulation.own_detector import DetectorFunction
from efaa._simulation.settings import Settings, link_and_settings
from efaa._theory.recursions import VARIANCES, on_edges

MAX_PREDICTED_BERS = 10**7  # SNRs times iterations
RELATIVE_ERROR = 0.1  # of a measured BER


def predict(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str | None = None,
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    by_stream: bool = False,
    progress: bool | None = None,
    confirm: bool | None = None,
    detector: str | DetectorFunction | None = None,
    damping: float | None = None,
    pilots: int | None = None,
) -> Dataset:
    """The average mutual information (AMI) and the BER at every iteration.

    Name no ``method``, and you get what the real detector does. It runs until its last BER is known to 10%, or for a
    second or two at each SNR. Where nothing interferes, the formula is exact, and is the answer.

    Name a ``method``, and you get that formula. A recursion gives the variance v of each bit's LLR in each matrix. The
    AMI is the mean of J(√v), equations (41) and (42), and for two levels the BER is the mean of ½ erfc √(v/8),
    equation (34).

    Parameters
    ----------
    channel
        A :class:`Rayleigh`, a matrix (rx, tx), or a stack (draw, rx, tx). Its scale does not matter.
    snr_db
        One SNR or a sequence, from -300 to 300 dB.
    iterations
        From 1 to 10,000. The SNRs times the iterations may be at most ten million.
    modulation
        ``"bpsk"``, ``"qpsk"``, ``"16qam"``, ``"64qam"`` or ``"256qam"``, Gray-mapped.
    method
        ``"efaa"`` is the paper's Algorithms 1 and 2, for BPSK and QPSK. ``"mmse"`` replaces their symbol
        variance by the MMSE, and tracks the detector ``"bp"``. Both cost O(N_R N_T) an iteration. ``"ep"``
        tracks the detector ``"ep"``, sees correlation, and costs O(N_T³). All assume no damping.
    j
        For a formula, ``"exact"`` uses the integral, and ``"fit"`` takes each edge through the fits of Appendix A.
    snr_definition
        ``"paper"``, ``"per-antenna"`` or ``"ebn0"``; see :func:`noise_variance`.
    seed, draws
        One seed gives one result. A formula averages a ``Rayleigh`` over the matrices ``channel.draw(draws, seed)``.
        By default their number is 2¹⁹/(N_R N_T), at least 4 and at most 2000: 8 at 256 x 256, and 2000 at 16 x 16.
    spot_check
        Whether to check a formula's last BER by a short run of the detector: ``"ep"`` for the method ``"ep"``, and
        ``"bp"`` for the others. Without it no detector runs, so the answer is a formula, by default ``"mmse"``.
    by_stream
        Whether to add ``stream_ber``, the last BER of each stream, over ``(snr_db, stream)``. A measurement then
        goes on for each stream's sake, and adds the limits ``stream_ber_low`` and ``stream_ber_high``.
    progress
        Whether to show a bar on standard error. By default it shows on a terminal only.
    confirm
        True measures although a method is named, and False takes the formula ``"mmse"`` although none is.
    detector, damping
        The detector that is measured, as in :func:`simulate`. It is ``"bp"``, or ``"ep"`` to confirm that method.
        A function is called from one thread.
    pilots
        The pilot symbols from which the receiver estimates the channel, as in :func:`simulate`. No formula covers
        them, so they cannot go with a ``method``.

    Returns
    -------
    xarray.Dataset
        ``ami`` (per bit), ``ber``, and its 95% limits ``ber_low`` and ``ber_high``, over ``(snr_db, iteration)``. A
        measured ``ber`` is NaN where fewer than ten vectors failed, and ``ber_high`` is then the figure to quote. A
        formula has NaN as its limits, unless it is exact.

        The rest is over ``snr_db``. ``measured`` marks where the last BER is a measured value. ``doubtful`` marks where
        a formula's last BER is below half of a bound, or is not confirmed by the short run within a factor of two, or
        where that run refutes a ``stream_ber``. No detector beats ``matched_filter_bound``, the BER without
        interference, or ``two_stream_bound``, which also counts a stream's confusion with one other, or in given
        matrices with a few. A formula's ``ber`` is raised to the first bound, and with ``"ep"`` to the second.

    Warns
    -----
    ValidityWarning
        If any SNR is doubtful. It quotes the evidence.
    UserWarning
        Where errors are too rare to count. :func:`simulate_rare` goes lower.

    Examples
    --------
    >>> import efaa
    >>> measured = efaa.predict(efaa.Rayleigh(128, 32), 7).sel(snr_db=7, iteration=20)
    >>> formula = efaa.predict(efaa.Rayleigh(128, 32), 7, method="mmse").sel(snr_db=7, iteration=20)
    >>> print(f"{measured.ber_low:.3f} to {measured.ber_high:.3f}, and by the formula {formula.ber:.3f}")
    0.014 to 0.017, and by the formula 0.015
    """
    link, settings = link_and_settings(locals())
    settings = replace(settings, progress=False, workers=1 if callable(detector) else None)
    formula, meter = formula_and_meter(link, settings)
    points = check.snr_points(snr_db).tolist()
    by_stream = check.flag("by_stream", by_stream)
    check.sweep_size(len(points), formula.iterations, MAX_PREDICTED_BERS)

    rows = []
    evidence = []
    with progress_bar(progress, "predicting", total=len(points) * (1 if meter else 2)) as bar:
        if meter is None:
            formula.compute(points, bar.update)
        for point in points:
            if meter:
                row = _measured(meter, point, by_stream)
            else:
                evidence.append(evidence_against(formula, point, formula.iterations, by_stream=by_stream))
                row = _by_formula(formula, point, by_stream) | {"doubtful": bool(evidence[-1])}
            row["matched_filter_bound"], row["two_stream_bound"] = formula.bounds(point)
            rows.append(row)
            bar.update()

    arrays = {"snr_db": np.array(points), "iteration": np.arange(1, formula.iterations + 1)}
    arrays |= stacked(rows)
    if by_stream:
        arrays["stream"] = np.arange(link.n_tx)
    warn_of(evidence)
    if meter and not arrays["measured"].all():
        where = listed(arrays["snr_db"][~arrays["measured"]])
        advice = "so the BER is NaN, and ber_high is its upper limit. simulate_rare (efaa simulate --rare) goes lower"
        warn(f"At {where} dB errors are too rare to count in a short run, {advice}.")
    return as_dataset(arrays, formula.attrs | (meter.attrs if meter else {}))


def _measured(meter: BerMeter, snr_db: float, by_stream: bool) -> dict[str, Any]:
    """The variables at one SNR."""
    tally = meter.short_count(snr_db, RELATIVE_ERROR, by_stream)
    summary = tally.summary()
    is_counted = tally.failures >= FEWEST_FAILURES
    row = {name: summary[name] for name in ("ami", "ber", "ber_low", "ber_high")}
    row["ber"][~is_counted] = np.nan
    if by_stream:
        ber, low, high = tally.by_stream(meter.link.symbols)
        errors = ber * tally.vectors * tally.n_bits / meter.link.n_tx
        ber[errors < FEWEST_FAILURES] = np.nan
        row |= {"stream_ber": ber, "stream_ber_low": low, "stream_ber_high": high}
    return row | {"measured": is_counted[-1], "doubtful": False}


def _by_formula(formula: Prediction, snr_db: float, by_stream: bool) -> dict[str, Any]:
    """The variables at one SNR."""
    ber = formula.ber(snr_db)
    limit = ber if formula.is_exact else ber * np.nan
    row = {"ami": formula.mean("ami", snr_db), "ber": ber, "ber_low": limit, "ber_high": limit, "measured": False}
    if by_stream:
        row["stream_ber"] = formula.stream_ber(snr_db)
    return row


def predict_edges(
    matrix: ArrayLike,
    snr_db: float,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
) -> Dataset:
    """Every quantity of Algorithms 1 and 2, for one matrix (rx, tx) at one SNR.

    ``var_omega``, ``var_psi``, ``I_omega`` and ``I_psi`` have dimensions ``(iteration, row, column)`` of the
    real form. ``var_L`` and ``I_L`` have ``(iteration, column)``. They are equations (35), (13), (10), (15)
    and (41). The arguments are those of :func:`predict`, except that ``method="ep"`` has no edges.

    >>> import efaa
    >>> edges = efaa.predict_edges([[1]], 0, modulation="bpsk", iterations=1)
    >>> print(edges.var_L.item(), round(edges.I_L.item(), 6))
    8.0 0.721452
    """
    link = checked_link(matrix, modulation, snr_definition)
    points = check.snr_points(snr_db)
    if np.ndim(matrix) != 2 or len(points) != 1:
        got = f"shape {np.shape(matrix)} and {snr_db}"
        raise InputError(f"matrix must be one (rx, tx) array and snr_db one number; got {got}")
    method = check.spelling("method", method, VARIANCES)
    prediction = Prediction(link, method, Settings(iterations=iterations, j=j))
    if 4 * np.size(matrix) * prediction.iterations > check.MAX_ENTRIES:
        raise InputError(f"iterations={iterations} would keep more than {check.MAX_ENTRIES} edges; ask for fewer")

    row_variance = link.noise_variance(points).item() / 2
    history = on_edges(prediction.h[0], row_variance, link.symbols, method, prediction.iterations, prediction.j)
    data = {}
    for name, by_iteration in zip(("omega", "psi", "L"), zip(*history)):
        variances = np.array(by_iteration)
        dims = ("iteration", "column") if name == "L" else ("iteration", "row", "column")
        data[f"var_{name}"] = dims, variances
        data[f"I_{name}"] = dims, prediction.information(variances)
    axes = {"iteration": np.arange(1, prediction.iterations + 1)}
    attrs = prediction.attrs | {"snr_db": points[0]}
    for name in "seed", "draws", "spot_check":  # which mean nothing for one matrix
        del attrs[name]
    return as_dataset(data | axes, attrs)
