"""``efaa design --bler``: the SNR at which so many blocks fail, on average and for each user."""

import json
import math
import re
from functools import cache, partial
from typing import Any

import numpy as np

from efaa._base import Floats, progress_bar, warn
from efaa._cli.common import Row, check_plot, print_csv, print_table, take, take_channel, take_link
from efaa._coded import threshold
from efaa._coded.blocks import Blocks
from efaa._coded.waterfall import Code, Waterfall
from efaa._prediction.judgement import ValidityWarning
from efaa._prediction.search import UnreachableTarget, rounded_up

STEP_DB = 0.25  # the users share the SNRs on this grid, and each one's own is interpolated


def design_blocks(code: Code, name: str, form: str, options: dict[str, Any]) -> None:
    """Print what each user needs. If the mean cannot meet the target, the error comes after that table."""
    target, plot = threshold.checked_bler(options.pop("bler"), options.get("length")), options.pop("plot", None)
    check_plot(plot)
    waterfall = Waterfall(code, options.pop("punctured", ()), options.pop("length"))
    link, progress = take_link(take_channel(options), options), take(options, "progress").get("progress")
    blocks = Blocks(link, waterfall, **options)
    warn(blocks.source.remarks)
    users = _users(blocks, target, progress)
    try:
        snr_db, doubts = threshold.find_block_threshold(blocks, target, progress)
    except UnreachableTarget:
        if users and form == "table":
            print_table([user | {"snr_db": user["snr_db"] or "unreachable"} for user in users])
        raise
    snr_db, rates = rounded_up(snr_db), blocks.rates(rounded_up(snr_db))
    answer: Row = {"snr_db": snr_db, "bler": rates.mean(), "doubtful": bool(doubts)}
    users = [user | {"bler": rate, "doubtful": None} for user, rate in zip(users, rates)]
    weakest = max(users, key=lambda user: (user["snr_db"] is None, user["snr_db"], user["bler"]), default={})
    if weakest.get("snr_db") is not None:
        reasons = blocks.doubts(weakest["snr_db"], slice(weakest["user"], weakest["user"] + 1)).values()
        doubts += [f"The SNR of user {weakest['user']} is doubtful: {reason}." for reason in reasons]
        weakest["doubtful"] = bool(reasons)
    warn([re.sub(r"detector='(\w+)'", r"--detector \1", doubt) for doubt in doubts], ValidityWarning)
    warn(threshold.remarks_if_flat(blocks, snr_db, target))

    attrs = blocks.attrs | {"code": name, "bler": target}
    if form == "json":
        print(json.dumps(answer | {"weakest_user": weakest.get("user"), "users": users, "attrs": attrs}))
    elif form == "csv":
        print_csv([{"user": "all", **answer}, *users])
    else:
        _print_in_words(answer, users, weakest, attrs)
    if plot:
        from efaa._book.plots import waterfalls

        needed = [snr_db, *(user["snr_db"] for user in users if user["snr_db"] is not None)]
        points = np.linspace(min(needed) - 3, max(needed) + 2, 41)
        waterfalls(points, np.array([blocks.rates(point) for point in points]), target).savefig(plot, dpi=200)


def _users(blocks: Blocks, target: float, progress: bool | None) -> list[Row]:
    """A row for each user with the SNR that it needs, or None. There are no rows unless the users can differ."""
    if blocks.words == 1 or blocks.are_alike:
        return []

    @cache
    def rates(step: int) -> Floats:
        return blocks.rates(step * STEP_DB)

    def margin(user: int, snr_db: float) -> float:
        steps = [math.floor(snr_db / STEP_DB) + k for k in (0, 1)]
        return np.interp(snr_db / STEP_DB, steps, [threshold.block_margin(rates(k)[user], target) for k in steps])

    rows = []
    with progress_bar(progress, "each user", total=blocks.words) as bar:
        for user in range(blocks.words):
            found, _ = threshold.search(partial(margin, user), blocks.source, blocks.waterfall.centre)
            rows.append({"user": user, "snr_db": None if found is None else round(found, 1)})
            bar.update()
    return rows


def _print_in_words(answer: Row, users: list[Row], weakest: Row, attrs: dict[str, Any]) -> None:
    code = f"{attrs['code']} code of rate {attrs['rate']:.4g} and {attrs['length']} bits"
    spread = "for each user" if attrs["codeword"] == "stream" else "shared by the streams"
    how = f"predicted by method {attrs['method']}" if "method" in attrs else f"measured with {attrs['detector']}"
    quantity = "an Eb/N0" if attrs["snr_definition"] == "ebn0" else "an SNR"
    print(f"The {code}, with a codeword {spread} over {attrs['fades']} fade{'s' * (attrs['fades'] > 1)}, {how}:")
    doubted = ", but that is doubtful" if answer["doubtful"] else ""
    print(f"{100 * attrs['bler']:g}% of all blocks fail at {quantity} of {answer['snr_db']:.2f} dB{doubted}.")
    if users:
        needs = "never meets the target" if weakest["snr_db"] is None else f"needs {weakest['snr_db']} dB"
        print(f"The weakest is user {weakest['user']}, who loses {weakest['bler']:.1%} there, and {needs}.\n")
        lost = f"loses at {answer['snr_db']:.2f} dB"
        needed = ["unreachable" if user["snr_db"] is None else f"{user['snr_db']} dB" for user in users]
        print_table([{"user": u["user"], "needs": text, lost: f"{u['bler']:.2%}"} for u, text in zip(users, needed)])
