"""The default answers on random systems, against far longer simulations under another seed."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import efaa
from benchmarks.channels import Families
from efaa._link.link import checked_link
from efaa._prediction import measured
from efaa._prediction.roots import UnreachableTarget, bound_snr
from efaa._prediction.rule import formula_and_meter
from efaa._simulation.settings import Settings

KINDS = ("small", "square", "correlated", "QAM", "given matrices")
SYSTEMS = 12  # of each kind
ITERATIONS = 20


def random_system(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    """The arguments that describe one link and its detector."""
    n_rx = int(rng.integers(2, 9) if kind == "small" else rng.integers(8, 33))
    n_tx = (
        n_rx
        if kind == "square"
        else int(rng.integers(1, n_rx + 1) if kind == "small" else rng.integers(2, n_rx // 2 + 1))
    )
    channel: Any = efaa.Rayleigh(n_rx, n_tx, rng.uniform(0.2, 0.8) if kind == "correlated" else 0)
    if kind == "given matrices":
        family = rng.choice([name for name in vars(Families) if not name.startswith("_")])
        channel = getattr(Families(n_rx // 2 * 2, n_tx, rng), family)()
    modulation = rng.choice(["16qam", "64qam"] if kind == "QAM" else ["bpsk", "qpsk", "qpsk"])
    return {"channel": channel, "modulation": str(modulation), "detector": str(rng.choice(["bp", "bp", "ep"]))}


def truth(system: dict[str, Any], snr_db: Any, errors: int = 30_000) -> xr.Dataset:
    """A long simulation. The answers use other seeds than this."""
    return efaa.simulate(**system, snr_db=snr_db, seed=0, min_errors=errors, max_vectors=3_000_000, progress=False)


def check_design(system: dict[str, Any], target: float, seed: int, counts: Counter[str]) -> float:
    """Count what the search for the least SNR got right. Return an SNR at which to ask the other questions."""
    link = checked_link(system["channel"], system["modulation"], seed=seed)
    formula, meter = formula_and_meter(link, Settings(confirm=True, detector=system["detector"], progress=False))
    assert meter is not None
    try:
        answer = measured.least_snr(formula, meter, target)
    except UnreachableTarget:  # a bound proves it
        return 20
    counts.update(designs=1, floors=answer.outcome == "floor", undecided=answer.outcome == "undecided")
    if answer.outcome == "floor":
        sweep = truth(system, np.arange(answer.too_little, answer.too_little + 60, 2), errors=2000)
        counts.update(wrong=bool((sweep.ber_high[:, -1] < target).any()))
    if answer.outcome != "found":
        return answer.too_little + 6

    found = truth(system, [answer.too_little, answer.setting - 0.3, answer.setting]).isel(iteration=-1)
    is_too_low = found.ber_low[2] > target
    is_too_high = answer.is_close and found.ber_high[1] < target
    counts.update(wrong=bool(is_too_low or is_too_high), loose=not answer.is_close)
    is_proved = answer.too_little == bound_snr(formula, target)
    counts.update(brackets=1, held=bool((is_proved or found.ber[0] > target) and found.ber[2] <= target))
    return answer.setting + 1


def check_iterations(system: dict[str, Any], long_run: xr.Dataset, target: float, seed: int) -> bool:
    """Whether the long simulation contradicts ``required_iterations``."""
    is_met, is_missed = long_run.ber_high.values < target, long_run.ber_low.values > target
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            options = {"snr_db": long_run.snr_db.item(), "ber": target, "iterations": ITERATIONS, "progress": False}
            needed = efaa.required_iterations(**system | options, seed=seed)
        except UnreachableTarget:
            return bool(is_met.any())
        except ValueError:  # it is undecided
            return False
    return bool(is_missed[needed - 1] or (is_met[: needed - 1].any() and not caught))


def defaults() -> Iterator[list[str]]:
    """The default answers against long simulations"""
    yield [
        "systems",
        "wrong SNRs",
        "floors",
        "loose",
        "SNR intervals that hold",
        "wrong iterations",
        "BER intervals that hold",
    ]
    rng = np.random.default_rng(1)
    for kind in KINDS:
        counts = Counter[str]()
        for _ in range(SYSTEMS):
            system, target, seed = random_system(kind, rng), 10 ** rng.uniform(-3.7, -1.5), int(rng.integers(1, 10**6))
            snr_db = check_design(system, target, seed, counts)
            long_run = truth(system, snr_db).isel(snr_db=0)
            counts.update(wrong_iterations=check_iterations(system, long_run, target, seed))
            for other_seed in range(seed, seed + 10):
                with warnings.catch_warnings(action="ignore"):  # errors may be too rare
                    guess = efaa.predict(**system, snr_db=snr_db, seed=other_seed, confirm=True, progress=False)
                holds = (guess.ber_low[0] <= long_run.ber) & (long_run.ber <= guess.ber_high[0])
                counts.update(intervals=ITERATIONS, covered=int(holds.sum()))
        yield [
            kind,
            f"{counts['wrong']:d} of {counts['designs']}",
            f"{counts['floors']:d}",
            f"{counts['loose'] + counts['undecided']:d}",
            f"{counts['held']:d} of {counts['brackets']}",
            f"{counts['wrong_iterations']:d} of {SYSTEMS}",
            f"{counts['covered'] / counts['intervals']:.0%}",
        ]
