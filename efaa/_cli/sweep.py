"""``efaa predict`` and ``efaa simulate``."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

import efaa
from efaa._base import Arrays, Attrs, as_dataset, warn
from efaa._base.parsing import numbers
from efaa._base.results import AXES
from efaa._cli import common
from efaa._cli.common import Row, print_csv, print_table, refuse, take
from efaa._prediction.predict import predict_sweep


def sweep(command: str, options: dict[str, Any]) -> None:
    """Predict or simulate, print the result, and draw it if asked."""
    form, plot = options.pop("format"), options.pop("plot", None)
    points = numbers("--snr-db", " ".join(options.pop("snr_db")))
    common.check_plot(plot)
    if not options.get("rare"):
        refuse(take(options, "relative_error", "lowest_ber"), "--rare")
    elif "min_errors" in options:
        raise ValueError("--min-errors does not apply with --rare, which stops at --relative-error")
    elif "by_stream" in options:
        raise ValueError("--by-stream does not apply with --rare, which measures all streams together")
    channel = common.take_channel(options)

    if command == "predict":
        prediction = common.take_prediction(common.take_link(channel, options), options)
        (arrays, doubts), attrs = predict_sweep(prediction, points, **options), prediction.attrs
        warn(doubts, efaa.ValidityWarning)
    else:
        simulate = efaa.simulate_rare if options.pop("rare", False) else efaa.simulate
        with common.cluster_options(options) as arguments:
            result = simulate(channel, points, **arguments)
        arrays, attrs = {str(name): array.values for name, array in result.variables.items()}, result.attrs

    _print(arrays, attrs, form)
    if plot:
        from efaa._book.plots import overview

        overview(as_dataset(arrays, attrs)).savefig(plot, dpi=200)


def _print(arrays: Arrays, attrs: Attrs, form: str) -> None:
    """A table shows every iteration of one SNR, or the last iteration of several. The other forms show all."""
    snr_db = arrays["snr_db"]
    if form == "json":
        print(json.dumps({name: values.tolist() for name, values in arrays.items()} | {"attrs": attrs}))
    elif form == "csv":
        print_csv(_rows(arrays, streams="stream_ber" in arrays))
    else:
        print_table(list(_rows(arrays, last_only=len(snr_db) > 1)))
        if "stream_ber" in arrays:
            print()
            rates = np.ndenumerate(arrays["stream_ber"])
            print_table([{"snr_db": snr_db[k], "stream": l, "stream_ber": ber} for (k, l), ber in rates])


def _rows(arrays: Arrays, last_only: bool = False, streams: bool = False) -> Iterator[Row]:
    """A row for each SNR and iteration. Any columns for the ``streams`` are empty until the last iteration."""
    iterations = list(enumerate(arrays["iteration"].tolist()))
    variables = {name: values for name, values in arrays.items() if name not in (*AXES, "stream_ber")}
    for point, snr_db in enumerate(arrays["snr_db"].tolist()):
        for column, iteration in iterations[-1:] if last_only else iterations:
            row = {"snr_db": snr_db, "iteration": iteration}
            for name, values in variables.items():
                row[name] = values.item(point, column) if values.ndim == 2 else values.item(point)
            if streams:
                is_last = column == len(iterations) - 1
                row |= {f"stream_ber_{l}": ber if is_last else "" for l, ber in enumerate(arrays["stream_ber"][point])}
            yield row
