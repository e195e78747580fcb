"""``efaa predict`` and ``efaa simulate``."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import efaa
from efaa._base.checks import snr_points
from efaa._base.parsing import numbers
from efaa._base.results import Sweep
from efaa._checking.predict import judged_sweep
from efaa._cli.options import choose_method, cluster_options, refuse, take, take_channel
from efaa._cli.output import Row, print_csv, print_table
from efaa._prediction.forecast import Forecast


def sweep(command: str, options: dict[str, Any]) -> None:
    """Predict or simulate, print the result, and draw it if asked."""
    form, plot = options.pop("format"), options.pop("plot", None)
    points = numbers("--snr-db", " ".join(options.pop("snr_db")).strip())
    if plot:
        _check_plot(plot)
    if not options.get("rare"):
        refuse(take(options, "relative_error", "lowest_ber"), "--rare")
    elif "min_errors" in options:
        raise ValueError("--min-errors does not apply with --rare, which stops at --relative-error")
    elif "by_stream" in options:
        raise ValueError("--by-stream does not apply with --rare, which measures all streams together")
    channel = take_channel(options)

    if command == "predict":
        choose_method(options)
        result, judgement = judged_sweep(Forecast(channel, **options), snr_points(points))
        judgement.warn()
    else:
        simulate = efaa.simulate_rare if options.pop("rare", False) else efaa.simulate
        with cluster_options(options) as arguments:
            result = Sweep.from_dataset(simulate(channel, points, **arguments))

    _print(result, form)
    if plot:
        from efaa._book.plots import overview

        overview(result.dataset()).savefig(plot, dpi=200)


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg; got {str(path)!r}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"--plot must name a file in a folder that exists; got {str(path)!r}")


def _print(result: Sweep, form: str) -> None:
    """A table shows every iteration of one SNR, or the last iteration of several. The other forms show all."""
    if form == "json":
        arrays = {name: values.tolist() for name, values in {**result.coords, **result.variables}.items()}
        if result.stream_ber is not None:
            arrays |= {"stream": list(range(result.stream_ber.shape[1])), "stream_ber": result.stream_ber.tolist()}
        print(json.dumps(arrays | {"attrs": result.attrs}))
    elif form == "csv":
        print_csv(_rows(result, streams=True))
    else:
        print_table(list(_rows(result, last_only=len(result.snr_db) > 1)))
        if result.stream_ber is not None:
            print()
            rates = np.ndenumerate(result.stream_ber)
            print_table([{"snr_db": result.snr_db[k], "stream": l, "stream_ber": ber} for (k, l), ber in rates])


def _rows(result: Sweep, last_only: bool = False, streams: bool = False) -> Iterator[Row]:
    """A row for each SNR and iteration. Any columns for the ``streams`` are empty until the last iteration."""
    iterations = list(enumerate(result.coords["iteration"].tolist()))
    for point, snr_db in enumerate(result.snr_db.tolist()):
        for column, iteration in iterations[-1:] if last_only else iterations:
            row = {"snr_db": snr_db, "iteration": iteration}
            for name, values in result.variables.items():
                row[name] = values.item(point, column) if values.ndim == 2 else values.item(point)
            if streams and result.stream_ber is not None:
                is_last = column == len(iterations) - 1
                row |= {f"stream_ber_{l}": ber if is_last else "" for l, ber in enumerate(result.stream_ber[point])}
            yield row
