"""``efaa design --bler``: the SNR at which so many blocks fail, on average and for each user."""

import json
import math
import re
from functools import cache, partial
from typing import Any

import numpy as np

from efaa._base import progress_bar, warn
from efaa._cli.common import Row, check_plot, print_csv, print_table, take_channel, take_link
from efaa._coded import threshold
from efaa._coded.block_errors import find_doubts
from efaa._coded.blocks import Blocks
from efaa._coded.waterfall import Code, Waterfall
from efaa._prediction.roots import UnreachableTarget, rounded_up
from efaa._prediction.validity import ValidityWarning

STEP_DB = 0.25  # the users share the SNRs on this grid, and each one's own is interpolated


def design_blocks(code: Code, name: str, form: str, options: dict[str, Any]) -> None:
    """Print what each user needs. If the mean cannot meet the target, the error comes after that table."""
    target, plot = threshold.checked_bler(options.pop("bler"), options.get("length")), options.pop("plot", None)
    check_plot(plot)
    waterfall = Waterfall(code, options.pop("punctured", ()), options.pop("length"))
    link, progress = take_link(take_channel(options), options), options.pop("progress", None)
    blocks = Blocks(link, waterfall, options.pop("codeword", "stream"), options.pop("fades", 1), **options)
    needs = [] if blocks.words == 1 or blocks.are_alike else _needs_of_each_user(blocks, target, progress)
    try:
        snr_db, doubts = threshold.find_block_threshold(blocks, target, progress)
    except UnreachableTarget:
        if needs and form == "table":
            print_table([{"user": user, "needs": _in_words(need)} for user, need in enumerate(needs)])
        raise
    rates = blocks.rates(snr_db := rounded_up(snr_db))
    rows: list[Row] = [{"user": "all", "snr_db": snr_db, "bler": rates.mean(), "doubtful": bool(doubts)}]
    for user, need in enumerate(needs):
        rows.append({"user": user, "snr_db": need if need < math.inf else None, "bler": rates[user], "doubtful": None})

    weakest = max(range(len(needs)), key=lambda user: (needs[user], rates[user]), default=None)
    if weakest is not None and needs[weakest] < math.inf:  # of the users, only this one's answer is checked
        reasons = find_doubts(blocks, needs[weakest], slice(weakest, weakest + 1)).values()
        doubts += [f"The SNR of user {weakest} is doubtful: {reason}." for reason in reasons]
        rows[1 + weakest]["doubtful"] = bool(reasons)
    warn([re.sub(r"detector='(\w+)'", r"--detector \1", doubt) for doubt in doubts], ValidityWarning)
    warn(threshold.remarks_if_flat(blocks, snr_db, target))

    attrs = blocks.attrs | {"code": name, "rate": waterfall.rate, "bler": target}
    if form == "json":
        print(json.dumps(rows[0] | {"weakest_user": weakest, "users": rows[1:], "attrs": attrs}))
    elif form == "csv":
        print_csv(rows)
    else:
        print(_headline(rows[0], attrs))
        if weakest is not None:
            print(f"The weakest is user {weakest}, who loses {rates[weakest]:.1%} there.\n")
            print_table([{"user": l, "loses": f"{rates[l]:.2%}", "needs": _in_words(x)} for l, x in enumerate(needs)])
    if plot:
        from efaa._book.plots import waterfalls

        shown = [row["snr_db"] for row in rows if row["snr_db"] is not None]
        points = np.linspace(min(shown) - 3, max(shown) + 2, 41)
        waterfalls(points, [blocks.rates(point) for point in points], target).savefig(plot, dpi=200)


def _needs_of_each_user(blocks: Blocks, target: float, progress: bool | None) -> list[float]:
    """The SNR at which each user meets the target, which is infinite if none is enough."""
    rates, needs = cache(lambda step: blocks.rates(step * STEP_DB)), []

    def margin(user: int, snr_db: float) -> float:
        steps = [math.floor(snr_db / STEP_DB) + k for k in (0, 1)]
        return np.interp(snr_db / STEP_DB, steps, [threshold.block_margin(rates(k)[user], target) for k in steps])

    with progress_bar(progress, "each user", total=blocks.words) as bar:
        for user in range(blocks.words):
            found, _ = threshold.search(partial(margin, user), blocks.source, blocks.waterfall.rate or 0.5)
            needs.append(math.inf if found is None else round(found, 1))
            bar.update()
    return needs


def _in_words(need: float) -> str:
    return f"{need:z.1f} dB" if need < math.inf else "unreachable"


def _headline(answer: Row, attrs: dict[str, Any]) -> str:
    owner = "Each user's blocks" if attrs["codeword"] == "stream" else "The streams share their blocks, which"
    span = "one fade" if attrs["fades"] == 1 else f"{attrs['fades']} fades"
    how = f"By method {attrs['method']}" if "method" in attrs else f"Measured with {attrs['detector']}"
    code = f"{attrs['code']}, of rate {attrs['rate']:.4g}"
    quantity = "an Eb/N0" if attrs["snr_definition"] == "ebn0" else "an SNR"
    return (
        f"{owner} have {attrs['length']} bits and meet {span}. The code is {code}.\n"
        f"{how}, {100 * attrs['bler']:g}% of all blocks fail at {quantity} of {answer['snr_db']:.2f} dB"
        + (", but that is doubtful." if answer["doubtful"] else ".")
    )
