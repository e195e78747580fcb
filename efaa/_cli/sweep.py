"""``efaa predict`` and ``efaa simulate``."""

import json
from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

import efaa
from efaa._base.parsing import numbers
from efaa._cli.cluster import cluster
from efaa._cli.flags import channel_of, refuse
from efaa._cli.output import check_plot, print_rows, save_plot
from efaa._simulation.settings import call_with


def sweep(flags: Namespace) -> None:
    """Predict or simulate, print the result, and draw it if asked."""
    points = numbers("--snr-db", " ".join(flags.snr_db))
    if "plot" in flags:
        check_plot(flags.plot)
    if "rare" in flags:
        refuse(flags, "--min-errors", reason="does not apply with --rare, which stops at --relative-error")
        refuse(flags, "--by-stream", reason="does not apply with --rare, which measures all streams together")
    else:
        refuse(flags, "--relative-error", "--lowest-ber", reason="applies only with --rare")
    channel = channel_of(flags)

    function = getattr(efaa, "simulate_rare" if "rare" in flags else flags.command)
    with cluster(flags) as keywords:
        result = call_with(function, keywords, channel=channel, snr_db=points)

    _print(result, flags.format)
    if "plot" in flags:
        from efaa._book.plots import overview

        save_plot(overview(result), flags.plot)


def _print(result: xr.Dataset, form: str) -> None:
    """A table shows every iteration of one SNR, or the last iteration of several. The other forms show all."""
    if form == "json":
        document = {name: np.ma.masked_invalid(result[name]).tolist() for name in result.variables}  # NaN is null
        print(json.dumps(document | {"attrs": result.attrs}))
        return
    if result.attrs.get("method", "measured") != "measured":  # a formula has no interval
        result = result.drop_vars(["ber_low", "ber_high", "measured"])
    rows = result.drop_dims("stream", errors="ignore")
    if form == "csv":
        is_last = rows.iteration == rows.iteration.max()
        for stream in result.coords.get("stream", []):  # these columns are empty until the last iteration
            rows[f"stream_ber_{stream.item()}"] = result.stream_ber.sel(stream=stream, drop=True).where(is_last)
        print_rows(_frame(rows), form)
        return
    print_rows(_frame(rows.isel(iteration=[-1]) if len(rows.snr_db) > 1 else rows))
    if "stream" in result:
        by_stream = [name for name in result if "stream" in result[name].dims]
        print()
        print_rows(_frame(result[by_stream]))


def _frame(result: xr.Dataset) -> Any:
    return result.to_dataframe().reset_index()
