"""``efaa design --ber``: the least SNR for a target BER, and the iterations needed there and a little above."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from efaa._cli import remark
from efaa._cli.arguments import CODED
from efaa._cli.cluster import cluster
from efaa._cli.flags import channel_of, refuse
from efaa._cli.output import Row, print_rows
from efaa._prediction import measured, roots
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import BerMeter
from efaa._prediction.rule import formula_and_meter
from efaa._prediction.validity import evidence_against, warn_of
from efaa._simulation.settings import link_and_settings

MARGINS_DB = [0, 0.5, 1, 2]
TABLE = ("detector", "damping", "snr_db", "snr_low", "iterations", "simulated_ber", "ber_low", "ber_high", "target")


def design(flags: Namespace) -> None:
    """Find what the target needs, by a formula or by measuring each detector, and print it."""
    roots.checked_target(flags.ber)
    refuse(flags, *CODED, "--plot", reason="is for a link with a code, and cannot be given with --ber")
    names: list[Any] = ",".join(flags.detector).split(",") if "detector" in flags else [None]
    channel = channel_of(flags)

    with cluster(flags) as keywords:
        link, settings = link_and_settings(keywords | {"channel": channel, "detector": names[0]})
        formula, meter = formula_and_meter(link, settings)
        if meter is None and len(names) == 1:
            return _design_by_formula(flags, formula)

        def receiver(**choice: Any) -> tuple[Prediction, Any]:
            return formula_and_meter(link, replace(settings, confirm=True, **choice))

        receivers = [receiver(detector=name) for name in names]  # a bad name is refused before any long work
        margins = MARGINS_DB if len(names) == 1 else [0.0]
        rows: list[Row] = []
        for formula, meter in receivers:
            rows += _measured_rows(flags, formula, meter, margins)
        remedies: list[Row] = []
        if all(row["outcome"] == "floor" for row in rows):
            for name, damping in _remedies(rows):
                _say(flags, f"Trying a remedy: --detector {name} --damping {damping:g}")
                remedy = receiver(detector=name, damping=damping)
                remedies += _measured_rows(flags, *remedy, margins=[0])
                if remedies[-1]["outcome"] == "found":
                    break

    formula, meter = receivers[0]
    attrs = formula.attrs | meter.attrs | {"max_vectors": meter.budget(flags.ber)}
    first = rows[0] | {"ber": rows[0]["simulated_ber"], "remedies": remedies}
    _print(flags, rows + remedies, formula, attrs, measured=first)
    failed = " or ".join(row["detector"] for row in rows if row["outcome"] != "found")
    if failed:
        raise roots.UnreachableTarget(f"no SNR was found at which detector {failed} meets ber={flags.ber:g}")


def _say(flags: Namespace, sentence: str) -> None:
    """Sentences go beside a table, but to standard error if a program will read the output."""
    if flags.format == "table":
        print(sentence, flush=True)
    else:
        remark(sentence)


def _print(flags: Namespace, rows: list[Row], formula: Prediction, attrs: Row, **more: Row) -> None:
    """Print the rows and the bound. JSON also has the settings, and any ``more`` keys."""
    bound = roots.bound_snr(formula, flags.ber)
    document = rows[0] | {"bound_snr_db": bound, "choices": rows, "attrs": attrs | {"ber": flags.ber}} | more
    if more and flags.format == "table":
        print("The BER that was measured, after the iterations that each row gives:")
        rows = [{name: row[name] for name in TABLE} for row in rows]
    print_rows(rows, flags.format, document)
    where = "at any SNR" if bound is None else f"below {bound:g} dB"
    _say(flags, f"By the two-stream bound, no detector can meet this target {where}.")


def _design_by_formula(flags: Namespace, formula: Prediction) -> None:
    """Print a row for each margin above the least predicted SNR."""
    least = roots.rounded_up(roots.least_snr(formula, flags.ber))
    rows = []
    evidence = []
    for margin in MARGINS_DB:
        snr_db = round(least + margin, 2)
        needed = roots.fewest_iterations(formula, snr_db, flags.ber)
        evidence.append(evidence_against(formula, snr_db, needed, flags.ber))
        ber = formula.ber(snr_db).item(needed - 1)
        rows.append({"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": bool(evidence[-1])})
    warn_of(evidence)
    source = "a formula that is exact here" if formula.is_exact else f"method {formula.method}"
    caveat = ", but that is doubtful" if evidence[0] else ""
    _say(flags, f"By {source}, BER {flags.ber:g} needs {least:g} dB{caveat}.")
    _print(flags, rows, formula, formula.attrs)


def _measured_rows(flags: Namespace, formula: Prediction, meter: BerMeter, margins: list[float]) -> Iterator[Row]:
    """Search for the least SNR. Give a row for it, and for each margin above it at which a short count decides."""
    answer = measured.least_snr(formula, meter, flags.ber)
    _say(flags, measured.describe_snr(answer, meter, flags.ber))
    is_found = answer.outcome == "found"
    for margin in margins:
        snr_db = round(answer.setting + margin, 2)
        counted = meter.count_iterations(snr_db, flags.ber, is_short=True) if is_found else {}
        met = [(count, rate) for count, rate in counted.items() if rate.against(flags.ber) == "met"]
        if margin and not met:
            return
        iterations, rate = met[0] if met else (meter.detector.iterations, answer.rate)
        yield {
            "snr_db": snr_db if is_found else None,
            "iterations": iterations,
            "predicted_ber": None if meter.link.pilots else formula.ber(snr_db).item(iterations - 1),
            "doubtful": answer.outcome == "undecided",
            "simulated_ber": rate.ber,
            "ber_low": rate.low,
            "ber_high": rate.high,
            "target": rate.against(flags.ber),
            "snr_low": answer.too_little if is_found and not margin else None,
            "detector": meter.detector.name,
            "damping": meter.detector.damping,
            "outcome": answer.outcome,
        }


def _remedies(floors: list[Row]) -> Iterator[tuple[str, float]]:
    """Expectation propagation, then more damping, and last a linear detector, which cannot fail to settle."""
    first = floors[0]
    names = [row["detector"] for row in floors]
    if "ep" not in names:
        yield "ep", 0.9
    if first["iterations"] > 1:
        yield first["detector"], round((1 + first["damping"]) / 2, 4)
    if "lmmse" not in names:
        yield "lmmse", 0
