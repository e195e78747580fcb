"""What ``efaa predict``, ``efaa simulate`` and ``efaa design`` do and print."""

import csv
import json
import math
import sys
import warnings
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import efaa
from efaa._base.parsing import numbers, sizes
from efaa._base.results import Sweep, stamped
from efaa._prediction.predict import Options, predicted_sweep

if TYPE_CHECKING:
    import xarray as xr

MARGINS_DB = (0, 0.5, 1, 2)
_SIMULATION_ONLY = "detector damping min_errors max_vectors workers progress checkpoint scheduler".split()  # noqa: SIM905


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _refuse(given: dict[str, Any], needed: str) -> None:
    if given:
        raise ValueError(f"--{next(iter(given)).replace('_', '-')} applies only with {needed}")


def _channel(options: dict[str, Any]) -> Any:
    reading, fading = _take(options, "variable", "axes"), _take(options, "correlation")
    if "antennas" in options:
        _refuse(reading, "--channel")
        size, *more = sizes("--antennas", text := options.pop("antennas"))
        if more:
            raise ValueError(f"--antennas must be one size RXxTX, such as 64x32; got {text!r}")
        return efaa.Rayleigh(*size, **fading)
    _refuse(fading, "--antennas")
    stack = efaa.load_channel(options.pop("channel"), **reading)
    print("efaa: read {} x {} x {} (draw, rx, tx)".format(*stack.shape), file=sys.stderr)
    return stack


def _simulate(channel: Any, snr_db: list[float], options: dict[str, Any]) -> "xr.Dataset":
    if "scheduler" not in options:
        return efaa.simulate(channel, snr_db, **options)
    from efaa._book.figures import require

    require("dask", "distributed")
    from distributed import Client, KilledWorker

    address = options.pop("scheduler")
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            threads = sum(client.nthreads().values())
            if not threads:
                warnings.warn(f"the cluster at {address} has no workers yet; waiting for one", stacklevel=1)
            options.setdefault("workers", max(threads, 1))
            return efaa.simulate(channel, snr_db, executor=client.get_executor(pure=False), **options)
    except (KilledWorker, CancelledError, RuntimeError) as error:
        raise OSError(f"the cluster at {address} failed: {error!r}") from None


def _print(rows: list[dict[str, Any]], form: str) -> None:
    if form == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])
        return
    lines = [list(rows[0])] + [
        [f"{v:{'.3e' if 'ber' in name else '.6g'}}" if isinstance(v, float) else str(v) for name, v in row.items()]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        print(*map(str.rjust, line, widths), sep="  ")


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got {str(path)!r}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"--plot must name a file in a folder that exists; got {str(path)!r}")


def sweep(command: str, options: dict[str, Any]) -> None:
    """Predict or simulate. A table shows every iteration of one SNR, or the last iteration of several."""
    form, plot = options.pop("format"), options.pop("plot", None)
    points = numbers("--snr-db", options.pop("snr_db").strip())
    if plot:
        _check_plot(plot)
    channel = _channel(options)
    if command == "predict":
        result = predicted_sweep(channel, points, Options.with_defaults(options))
    else:
        run = _simulate(channel, points, options)
        result = Sweep(run.snr_db.values, {str(name): run[name].values for name in run}, run.attrs)
    if form == "json":
        arrays = {name: values.tolist() for name, values in {**result.coords, **result.variables}.items()}
        print(json.dumps(arrays | {"attrs": result.attrs}))
    else:
        columns = {**result.coords, **result.variables, "iteration": result.coords["iteration"][None]}
        grids = np.broadcast_arrays(*(values.reshape(len(values), -1) for values in columns.values()))
        first = -1 if form == "table" and len(points) > 1 else 0
        _print([dict(zip(columns, row)) for row in zip(*(grid[:, first:].ravel().tolist() for grid in grids))], form)
    if plot:
        from efaa._book.plots import overview

        overview(result.dataset()).savefig(plot, dpi=200)


def design(options: dict[str, Any]) -> None:
    """Print the least SNR for a target BER, and the iterations needed there and at a few margins above."""
    form, target, confirm = options.pop("format"), options.pop("ber"), options.pop("confirm")
    trial = _take(options, *_SIMULATION_ONLY)
    _refuse({} if confirm else trial, "--confirm")
    channel = _channel(options)
    options.setdefault("iterations", 20)
    least = math.ceil(100 * efaa.required_snr(channel, target, **options)) / 100
    rows: list[dict[str, Any]] = []
    with warnings.catch_warnings(action="ignore", category=efaa.ValidityWarning):  # shown as "doubtful"
        for snr_db in (round(least + margin, 2) for margin in MARGINS_DB):
            needed = efaa.required_iterations(channel, snr_db, target, **options)
            result = efaa.predict(channel, snr_db, **options | {"iterations": needed})
            ber, doubtful = result.ber.values[0, -1], result.doubtful.item()
            rows.append({"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": doubtful})
    attrs = result.attrs | {"iterations": options["iterations"], "ber": target}
    if confirm:
        shared = {name: attrs[name] for name in ("iterations", "modulation", "snr_definition", "seed")}
        vectors = min(math.ceil(1000 / (target * result.n_tx)), 10**6, 10**9 // (result.n_rx * result.n_tx))
        defaults = {"detector": "ep" if result.method == "ep" else "bp", "max_vectors": vectors}
        measured = _simulate(channel, [row["snr_db"] for row in rows], shared | defaults | trial)
        attrs |= {name: measured.attrs[name] for name in ("detector", "damping", "min_errors", "max_vectors")}
        for k, row in enumerate(rows):
            point = measured.isel(snr_db=k, iteration=min(row["iterations"], measured.iterations) - 1)
            low, high = point.ber_low.item(), point.ber_high.item()
            verdict = "met" if high <= target else "missed" if low > target else "undecided"
            row |= {"simulated_ber": point.ber.item(), "ber_low": low, "ber_high": high, "target": verdict}
    if form == "json":
        headline = {"snr_db": least, "iterations": rows[0]["iterations"]}
        print(json.dumps(headline | {"choices": rows, "attrs": stamped(attrs)}))
        return
    if form == "table":
        print(f"BER {target:g} needs {least:g} dB and {rows[0]['iterations']} iterations. More SNR can save some:")
    _print(rows, form)
