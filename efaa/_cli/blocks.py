"""``efaa design --bler``: the SNR at which so many blocks fail, on average and for each user."""

import math
from argparse import Namespace

import numpy as np

from efaa._base import Attrs, Interval, check
from efaa._cli.output import Row, print_rows, save_plot
from efaa._coded.block_errors import meter_or_formula, user_thresholds
from efaa._coded.blocks import ALL, Blocks
from efaa._coded.roots import Threshold
from efaa._prediction.roots import UnreachableTarget, rounded_up
from efaa._simulation.settings import Settings

PLOTTED = 17  # SNRs


def design_blocks(blocks: Blocks, settings: Settings, name: str, flags: Namespace) -> None:
    """Print what each user needs. If the mean cannot meet the target, the error comes after that table."""
    target = check.real("bler", flags.bler, 0, 1)
    with meter_or_formula(blocks, settings) as source:
        has_users = getattr(flags, "by_stream", True) and not source.are_alike
        needs = user_thresholds(source, target) if has_users else []
        try:
            overall = source.threshold(target)
        except UnreachableTarget:
            if needs and flags.format == "table":
                print_rows({"user": range(len(needs)), "needs": map(_in_words, needs)})
            raise
        there = source.rates_at(rounded_up(overall)).rates
        if "plot" in flags:
            shown = [rounded_up(each) for each in [overall, *needs] if each < math.inf]
            points = np.union1d(shown, np.linspace(min(shown) - 3, max(shown) + 2, PLOTTED))
            curves = [source.rates_at(point, lowest=target / 10).rates[:ALL] for point in points]

    first = _row("all", overall, there[ALL])
    rows = [_row(user, need, there[user]) for user, need in enumerate(needs)]
    weakest = max(range(len(needs)), key=lambda user: (needs[user], there[user]), default=None)
    attrs = source.attrs | {"code": name, "bler": target}
    if flags.format != "table":
        print_rows([first, *rows], flags.format, first | {"weakest_user": weakest, "users": rows, "attrs": attrs})
    else:
        _print_headline(overall, attrs)
        if weakest is not None:
            print(f"\nThe weakest is user {weakest}. Each user loses this share at {first['snr_db']:.2f} dB:")
            loses = map(_in_percent, there[:ALL])
            wanted = f"needs, for {100 * target:g}%"
            print_rows({"user": range(len(needs)), "loses": loses, wanted: map(_in_words, needs)})
    if "plot" in flags:
        from efaa._book.plots import waterfalls

        save_plot(waterfalls(points, np.array(curves)[..., 0], target), flags.plot)


def _row(user: int | str, need: Threshold, rate: Interval) -> Row:
    """What a user needs, and what it loses at the SNR for all. A formula has no limits."""
    snr_db = rounded_up(need) if need < math.inf else None
    low, high = (None, None) if math.isnan(rate.low) else rate[1:]
    return {
        "user": user,
        "snr_db": snr_db,
        "bler": rate.ber,
        "doubtful": need.doubtful,
        "snr_low": need.low,
        "snr_high": need.high,
        "bler_low": low,
        "bler_high": high,
    }


def _in_words(need: Threshold) -> str:
    if need == math.inf:
        return "unreachable"
    limits = "" if need.low is None else f" ({need.low:z.2f} to {need.high:z.2f})"
    return f"{rounded_up(need):z.2f} dB{limits}" + ", but that is doubtful" * need.doubtful


def _in_percent(rate: Interval) -> str:
    ber, low, high = (f"{100 * value:.3g}%" for value in rate)
    if not rate.low < rate.high:  # a formula has no interval
        return ber
    return f"{ber} ({low} to {high})" if rate.ber else f"under {high}"


def _print_headline(overall: Threshold, attrs: Attrs) -> None:
    """Say what the blocks are, and what they need."""
    owner = "Each user's blocks" if attrs["codeword"] == "stream" else "The streams share their blocks, which"
    span = "one fade" if attrs["fades"] == 1 else f"{attrs['fades']} fades"
    quantity = "an Eb/N0" if attrs["snr_definition"] == "ebn0" else "an SNR"
    how = origin_of(attrs)
    print(
        f"{owner} have {attrs['length']} bits and meet {span}. "
        f"The code is {attrs['code']}, of rate {attrs['rate']:.4g}, sent as {attrs['modulation'].upper()}.\n"
        f"{how[0].upper()}{how[1:]}, {100 * attrs['bler']:g}% of all blocks fail at {quantity} of {_in_words(overall)}."
    )
    if attrs["method"] == "measured":
        caveat = "" if "decoder" in attrs else " They leave out the error of the formula that stands for the code."
        print(f"The limits in brackets hold with 95% confidence.{caveat}")


def origin_of(attrs: Attrs) -> str:
    """Where an answer comes from."""
    if attrs["method"] != "measured":
        return f"by method {attrs['method']}"
    decoder = f" and {attrs['decoder_iterations']} iterations of {attrs['decoder']}" if "decoder" in attrs else ""
    rounds = f" in each of {attrs['rounds']} rounds" if attrs.get("rounds", 1) > 1 else ""
    pilots = f", with the channel estimated from {attrs['pilots']} pilots" if "pilots" in attrs else ""
    return f"measured with {attrs['detector']}{decoder}{rounds}{pilots}"
