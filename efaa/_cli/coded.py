"""``efaa design --rate`` and ``--code``: reading the code, and the least SNR for an endless one with each receiver."""

import os
import re
from argparse import Namespace
from fractions import Fraction
from typing import Any

import numpy as np

from efaa._base import InputError
from efaa._base.parsing import numbers
from efaa._cli import remark
from efaa._cli.blocks import design_blocks, origin_of
from efaa._cli.cluster import cluster
from efaa._cli.flags import channel_of, refuse
from efaa._cli.output import Row, check_plot, print_rows
from efaa._coded.blocks import checked_blocks
from efaa._coded.long_code import RECEIVERS, LongCode
from efaa._coded.roots import Threshold
from efaa._coded.waterfall import Code
from efaa._ldpc.nr import nr_code
from efaa._prediction.roots import UnreachableTarget, rounded_up
from efaa._simulation.settings import call_with, link_and_settings


def design_coded(flags: Namespace) -> None:
    """Find what a code needs, and print it."""
    if "rate" not in flags and "code" not in flags:
        raise InputError("one of the arguments --ber --rate --code is required")
    refuse(flags, "--j", reason="applies only with --ber")
    detector, *others = getattr(flags, "detector", [None])
    if others:
        raise InputError("--detector takes several names only with --ber")
    if "punctured" in flags:
        flags.punctured = numbers("--punctured", " ".join(flags.punctured))
    code, name = _code_of(flags)
    if "bler" not in flags:
        for_blocks = ["--codeword", "--fades", "--plot", "--by-stream", "--decoder-iterations", "--rounds"]
        refuse(flags, *for_blocks, *["--length"] * (name != "5G"), reason="applies only with --bler")
    if "plot" in flags:
        check_plot(flags.plot)
    channel = channel_of(flags)
    with cluster(flags) as keywords:
        link, settings = link_and_settings(keywords | {"channel": channel, "detector": detector})
        if "bler" in flags:
            design_blocks(call_with(checked_blocks, keywords, link=link, code=code), settings, name, flags)
        else:
            _design_long_code(call_with(LongCode, keywords, link=link, settings=settings, code=code), name, flags)


def _design_long_code(long_code: LongCode, name: str, flags: Namespace) -> None:
    """Print the threshold of both receivers. It is an error only if neither has one."""
    receivers = list(RECEIVERS)
    try:
        long_code.check_iterative()
    except InputError as error:
        remark(f"the iterative receiver is left out, as {error}")
        receivers.pop()

    rows: list[Row] = []
    errors = []
    for receiver in receivers:
        try:
            need = long_code.threshold(receiver)
            snr_db: Any = rounded_up(need)
        except UnreachableTarget as error:
            errors.append(error)
            need = Threshold(np.inf)
            snr_db = "unreachable" if flags.format == "table" else None
        limits = {"snr_low": need.low, "snr_high": need.high} if long_code.is_measured else {}
        rows.append({"receiver": receiver, "snr_db": snr_db, "doubtful": need.doubtful} | limits)
    if len(errors) == len(rows):
        raise errors[-1]
    for each in errors:
        remark(each)

    attrs = long_code.attrs | {"code": name, "rate": long_code.rate}
    if flags.format == "table":
        quantity = "Eb/N0 per information bit" if attrs["snr_definition"] == "ebn0" else "SNR"
        print(f"The least {quantity} for a long {name} code of rate {long_code.rate:.4g}, {origin_of(attrs)}:")
    print_rows(rows, flags.format, {"rate": long_code.rate, "receivers": rows, "attrs": attrs})


def _code_of(flags: Namespace) -> tuple[Code, str]:
    """Read ``--code`` and ``--rate``. Return the code, and its name."""
    text = getattr(flags, "code", "")
    is_5g = text.lower() == "5g"
    match = re.fullmatch(r"\(?(\d{1,3}),(\d{1,3})\)?", text.replace(" ", ""))
    if text and not is_5g:
        refuse(flags, "--rate", reason="is not allowed with this --code, which has a rate of its own")
    if is_5g or match or not text:
        refuse(flags, "--entries", "--lifting", "--code-variable", reason="applies only to a code from a file")
    if not text:
        return _rate_of(flags.rate), "ideal"
    if is_5g:
        if "rate" not in flags or "length" not in flags:
            raise InputError("--code 5g needs --length and --rate, such as --length 1040 --rate 1/2")
        return nr_code(round(_rate_of(flags.rate) * flags.length), flags.length), "5G"
    of_bit, of_check = map(int, match.groups()) if match else (0, 0)
    if 2 <= of_bit < of_check:
        edges = np.gcd(of_bit, of_check)  # this gives the smallest base matrix with those degrees
        return np.full((of_bit // edges, of_check // edges), edges), f"({of_bit},{of_check}) LDPC"
    if not os.path.isfile(os.path.expanduser(text)):
        raise InputError(
            "--code must be 5g, or name a file, or give the checks on each bit, at least 2, "
            f"and then the larger number of bits in each check, such as 3,6; got {text!r}"
        )

    from efaa._files.codes import load_code  # the other codes need not wait for the readers to load

    code = call_with(load_code, vars(flags), path=text, variable=getattr(flags, "code_variable", None))
    size = " x ".join(map(str, code.base.shape))
    kind = "a parity-check matrix" if code.is_parity_check_matrix else "counts of edges"
    remark(f"read {size} as {kind if code.shifts is None else 'circulant shifts'}")
    return code, f"{size} LDPC"


def _rate_of(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"--rate must be a fraction or a number, such as 1/2 or 0.75; got {text!r}") from None
