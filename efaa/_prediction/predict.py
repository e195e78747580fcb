"""``predict``: the AMI and the BER of a link, each with the judgement of whether to believe it."""

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Arrays, Dataset, as_dataset, check, progress_bar, warn
from efaa._link.link import Channel, Link
from efaa._prediction.averages import Prediction
from efaa._prediction.judgement import ValidityWarning, judge_sweep
from efaa._theory.recursions import VARIANCES, on_edges

MAX_PREDICTED_BERS = 10**7  # SNRs times iterations


def predict(
    channel: Channel,
    snr_db: ArrayLike,
    *,
    iterations: int = 20,
    modulation: str = "qpsk",
    method: str = "efaa",
    j: str = "exact",
    snr_definition: str = "paper",
    seed: int = 0,
    draws: int | None = None,
    spot_check: bool = True,
    by_stream: bool = False,
    progress: bool | None = None,
) -> Dataset:
    """Predict the average mutual information (AMI) and the BER at every iteration.

    A recursion gives the variance v of each bit's LLR in each matrix. The AMI is the mean of J(√v), equations (41)
    and (42), and for two levels the BER is the mean of ½ erfc √(v/8), equation (34).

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
        ``"exact"`` uses the integral. ``"fit"`` takes each edge through the fits of Appendix A.
    snr_definition
        ``"paper"``, ``"per-antenna"`` or ``"ebn0"``; see :func:`noise_variance`.
    seed, draws
        A ``Rayleigh`` is averaged over the matrices ``channel.draw(draws, seed)``. By default their number
        is 2¹⁹/(N_R N_T), at least 4 and at most 2000: 8 at 256 x 256, and 2000 at 16 x 16.
    spot_check
        Whether to check the last BER by a short run of the detector: ``"ep"`` for the method ``"ep"``, and
        ``"bp"`` for the others. The work is fixed, about 50 ms for each SNR on two cores, so answers
        repeat. Without it no detector runs, and only the bound and a cautious rule set ``doubtful``.
    by_stream
        Whether to add ``stream_ber``, the last BER of each stream, over ``(snr_db, stream)``.
    progress
        Whether to show a bar on standard error. By default it shows on a terminal only.

    Returns
    -------
    xarray.Dataset
        ``ami`` (per bit) and ``ber`` over ``(snr_db, iteration)``. ``doubtful`` marks the SNRs at which
        the last BER may be off by more than a factor of two. Two lower bounds on the BER of any detector are
        over ``snr_db``. ``matched_filter_bound`` is the BER without interference, and ``ber`` is never below it.
        ``two_stream_bound`` also counts a stream's confusion with one other, or in given matrices with a few.
        With ``"ep"``, the BER of each stream in each matrix is raised to that bound, though the AMI is not.

    Warns
    -----
    ValidityWarning
        If any SNR is doubtful. It says why, and quotes any BER that was measured. With ``by_stream``, also if
        the short run shows that the BER of some stream is off. A plain ``UserWarning`` says if given matrices are
        too large for that run to check anything.

    Examples
    --------
    >>> import efaa
    >>> result = efaa.predict(efaa.Rayleigh(128, 32), 7, method="mmse")
    >>> print(f"{result.ber.sel(iteration=20).item():.3f}")
    0.015
    """
    link = Link(channel, modulation, snr_definition, seed)
    prediction = Prediction(link, method, iterations, j, draws, spot_check)
    arrays, doubts = predict_sweep(prediction, snr_db, by_stream, progress)
    warn(doubts, ValidityWarning)
    return as_dataset(arrays, prediction.attrs)


def predict_sweep(
    prediction: Prediction, snr_db: ArrayLike, by_stream: bool = False, progress: bool | None = None
) -> tuple[Arrays, list[str]]:
    """The arrays that :func:`predict` returns, and its warnings."""
    points, by_stream = check.snr_points(snr_db).tolist(), check.flag("by_stream", by_stream)
    check.sweep_size(len(points), prediction.iterations, MAX_PREDICTED_BERS)
    with progress_bar(progress, "predicting", total=2 * len(points)) as bar:
        prediction.compute(points, bar.update)
        bar.set_description("checking", refresh=False)
        doubtful, doubts = judge_sweep(prediction, points, by_stream, bar.update)
    alone, paired = np.array([prediction.bounds(point) for point in points]).T
    arrays = {
        "snr_db": np.array(points),
        "iteration": np.arange(1, prediction.iterations + 1),
        "ami": np.array([prediction.ami(point) for point in points]),
        "ber": np.array([prediction.ber(point) for point in points]),
        "doubtful": np.array(doubtful),
        "matched_filter_bound": alone,
        "two_stream_bound": paired,
    }
    if by_stream:
        arrays["stream"] = np.arange(prediction.link.n_tx)
        arrays["stream_ber"] = np.array([prediction.stream_ber(point) for point in points])
    return arrays, doubts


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
    link, points = Link(matrix, modulation, snr_definition), check.snr_points(snr_db)
    if np.ndim(matrix) != 2 or len(points) != 1:
        got = f"shape {np.shape(matrix)} and {snr_db}"
        raise ValueError(f"matrix must be one (rx, tx) array and snr_db one number; got {got}")
    prediction = Prediction(link, check.spelling("method", method, VARIANCES), iterations, j)
    if 4 * np.size(matrix) * prediction.iterations > check.MAX_ENTRIES:
        raise ValueError(f"iterations={iterations} would keep more than {check.MAX_ENTRIES} edges; ask for fewer")

    (h,), (row_variance,) = prediction.h, link.noise_variance(points) / 2
    history = on_edges(h, row_variance, link.symbols, prediction.method, prediction.iterations, prediction.j)
    data = {}
    for name, variances in zip(("omega", "psi", "L"), zip(*history)):
        dims = ("iteration", "column") if name == "L" else ("iteration", "row", "column")
        data[f"var_{name}"] = dims, np.array(variances)
        data[f"I_{name}"] = dims, prediction.information(np.array(variances))
    attrs = {name: value for name, value in prediction.attrs.items() if name not in ("seed", "draws", "spot_check")}
    return as_dataset(data | {"iteration": np.arange(1, prediction.iterations + 1)}, attrs | {"snr_db": points[0]})
