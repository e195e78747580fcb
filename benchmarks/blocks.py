"""Measured block error rates: how right they are. Each function without arguments yields the rows of a table."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import efaa
from benchmarks.plain_link import bursty, parity_checks, plain_failures
from efaa import Rayleigh

CODES: dict[str, tuple[Any, list[int]]] = {  # the base matrix, and its punctured columns
    "(3,6)": ([[3, 3]], []),
    "(3,12)": ([[3, 3, 3, 3]], []),
    "AR4JA": ([[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]], [4]),
}
RUNS = 200
PUBLISHED_ROUNDS = {1: 0.343, 2: 0.0227, 3: 0.0127}  # the block error rate at 5.04 dB, after each round


def decoders() -> Iterator[list[str]]:
    """The SNR in dB on the plain Gaussian channel, by the formula / as measured"""
    yield ["code", "bits", "half fail", "10% fail", "1% fail"]
    for (name, (base, punctured)), length in product(CODES.items(), (600, 2400, 8000)):
        cells = []
        for target in 0.5, 0.1, 0.01:
            block: Any = {"bler": target, "length": length, "punctured": punctured}
            formula = efaa.coded_threshold([[1]], base, spot_check=False, **block)
            measured = efaa.coded_threshold([[1]], base, relative_error=0.1, **block)
            cells.append(f"{formula:.2f} / {measured:.2f}")
        yield [name, str(length), *cells]


def _without_interleaver(code: Any, bits_each: int) -> Any:
    """The 5G code with its bits so ordered that the standard's interleaver puts them back in their first order."""
    return replace(code, sent=code.sent.reshape(-1, bits_each).T.ravel())


def link_with_rounds() -> dict[str, Any]:
    """That of Sionna's tutorial on iterative detection and decoding, in which all users arrive with the same power."""
    h = Rayleigh(16, 4).draw(50_000)
    link = {"channel": h / np.linalg.norm(h, axis=1, keepdims=True), "code": efaa.nr_code(1152, 2304)}
    return link | {"modulation": "16qam", "detector": "lmmse", "decoder": "min-sum", "decoder_iterations": 12}


def _published_links() -> Iterator[tuple[str, dict[str, Any], dict[float, float]]]:
    """Each link, and its published block error rates by Eb/N0. "Accuracy" names the sources."""
    folder = Path(os.environ.get("EFAA_CODES", "codes"))
    if folder.is_dir():
        plain = {"channel": [[1]], "modulation": "bpsk"}
        wimax = plain | {"code": efaa.load_code(folder / "WIMAX_288_576.alist"), "decoder_iterations": 100}
        yield "WiMAX, sum-product", wimax, {1.5: 0.116, 2: 0.0172, 2.5: 7.6e-4}
        yield "WiMAX, min-sum", wimax | {"decoder": "min-sum"}, {1.5: 0.372, 2: 0.0705, 2.5: 5.0e-3}
        yield "802.11n", plain | {"code": efaa.load_code(folder / "N648_R12.qc")}, {1.39: 0.1}
    else:
        print("Three curves are not measured: set EFAA_CODES to the folder with their codes.", file=sys.stderr)
    gaussian = {"channel": [[1]], "code": efaa.nr_code(500, 1000), "decoder_iterations": 20}
    yield "5G", gaussian, {1: 0.462, 1.5: 0.0744, 2: 2.8e-3}
    mimo = {"channel": Rayleigh(16, 4), "modulation": "16qam", "detector": "lmmse", "fades": 256}
    mimo |= {"code": efaa.nr_code(512, 1024), "decoder_iterations": 20}
    points = {4.02: 0.586, 4.52: 0.190, 5.02: 0.0286}
    yield "5G, 16 × 4, no interleaver", mimo | {"code": _without_interleaver(mimo["code"], 4)}, points
    yield "the same, with the interleaver", mimo, points
    for rounds, rate in PUBLISHED_ROUNDS.items():
        yield f"5G, 16 × 4, round {rounds}", link_with_rounds() | {"rounds": rounds}, {5.04: rate}


def published() -> Iterator[list[str]]:
    """The Eb/N0 at which our block error rate equals each published one, less the published Eb/N0"""
    yield ["curve", "published rates", "we need more (dB)"]
    for name, link, points in _published_links():
        offsets = [
            efaa.coded_threshold(bler=rate, snr_definition="ebn0", relative_error=0.1, **link) - snr_db
            for snr_db, rate in points.items()
        ]
        yield [name, ", ".join(f"{rate:g}" for rate in points.values()), ", ".join(f"{x:+z.2f}" for x in offsets)]


def intervals() -> Iterator[list[str]]:
    """How often the 95% interval of `block_error_rate` holds the rate of a long plain run, in 200 runs"""
    yield ["case", "formula", "plain run", "mean estimate", "covers, all blocks", "covers, each user"]
    regular = parity_checks([[3, 3]], 400)
    unequal = Rayleigh(8, 2).draw(300) * [1, 0.7]
    cases: dict[str, tuple[Any, float, Any, dict[str, Any]]] = {
        "i.i.d. 8 × 2, 16-QAM": (Rayleigh(8, 2), 10.5, regular, {"modulation": "16qam"}),
        "a stack with unequal users": (unequal, 6, regular, {}),
        "formula far off: `bp`, correlation 0.6": (Rayleigh(8, 2, 0.6), 9, regular, {"detector": "bp"}),
        "a floor: the (2,4) code": (Rayleigh(16, 1), 6, parity_checks([[2, 2]], 400), {}),
        "a detector with rare bursts": (Rayleigh(8, 1), 7, regular, {"detector": bursty}),
        "one codeword over 16 fades": (Rayleigh(2, 2), 5, regular, {"codeword": "shared", "fades": 16}),
        "two rounds, correlation 0.6": (Rayleigh(4, 2, 0.6), 8, regular, {"detector": "lmmse", "rounds": 2}),
        "two pilots, unequal users": (unequal, 10, regular, {"detector": "lmmse", "pilots": 2}),
        "four pilots and three rounds": (Rayleigh(4, 4), 10, regular, {"detector": "lmmse", "pilots": 4, "rounds": 3}),
    }
    for name, (channel, snr_db, matrix, options) in cases.items():
        truth = plain_failures(channel, snr_db, matrix, 150_000, **options).mean(axis=0)
        unaided = {key: value for key, value in options.items() if key not in ("detector", "pilots", "rounds")}
        formula = efaa.block_error_rate(channel, snr_db, matrix, spot_check=False, **unaided).bler.item()
        runs = [
            efaa.block_error_rate(channel, snr_db, matrix, seed=seed, relative_error=0.4, **options).squeeze("snr_db")
            for seed in range(RUNS)
        ]
        covers = np.mean([run.bler_low <= truth.mean() <= run.bler_high for run in runs])
        users = "-"
        if len(truth) > 1:
            users = f"{np.mean([(run.stream_bler_low <= truth) & (truth <= run.stream_bler_high) for run in runs]):.1%}"
        rates = formula, truth.mean(), np.mean([run.bler for run in runs])
        yield [name, *(f"{rate:.2e}" for rate in rates), f"{covers:.1%}", users]
