"""``efaa design``: the least SNR for a target BER, and the iterations needed there and a little above."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import efaa
from efaa._base import Attrs, Interval, progress_bar, warn
from efaa._cli import common
from efaa._cli.common import Row, print_csv, print_table, refuse, take
from efaa._link.link import Link
from efaa._prediction import search
from efaa._prediction.averages import Prediction
from efaa._prediction.confirm import ROUGH, BerMeasurement, BerTester, DesignOutcome, confirm_design, setting_in_words
from efaa._prediction.judgement import judge_design

MARGINS_DB = (0, 0.5, 1, 2)
_RECORDED = ("detector", "damping", "min_errors", "max_vectors")  # the settings that affect a simulation's result
_SIMULATION_ONLY = (*_RECORDED, "workers", "checkpoint", "scheduler")


def design(options: dict[str, Any]) -> None:
    """Predict what the target needs, check that by simulation if asked, and print it."""
    form, target, confirm = options.pop("format"), search.checked_target(options.pop("ber")), options.pop("confirm")
    refuse(take(options, "bler", "length", "codeword", "fades", "punctured", "plot"), "--rate or --code")
    simulation_options = take(options, *_SIMULATION_ONLY)
    if not confirm:
        refuse(simulation_options, "--confirm")
    channel = common.take_channel(options)
    prediction = common.take_prediction(common.take_link(channel, options), options)

    try:
        choices = _predicted_choices(prediction, target, options.get("progress"))
    except search.UnreachableTarget:
        if not confirm:
            raise
        choices = []
    if (bound := search.bound_snr(prediction, target)) is not None:
        bound = math.floor(100 * (bound - 0.001)) / 100  # it was found up to 0.001 too high
    attrs, outcome = prediction.attrs | {"ber": target}, None
    if confirm:
        with common.cluster_options(simulation_options | take(options, "progress")) as given:
            counting = take(given, "min_errors")
            tester = BerTester(channel, prediction, target, show=given.get("progress") is not False, **given)
            resumes_counting = "checkpoint" in given and Path(given["checkpoint"]).expanduser().exists()
            if choices and (counting or resumes_counting):
                attrs |= _count_choices(choices, tester, prediction.link, counting | take(given, "checkpoint"))
            _measure_choices(choices, tester)
            outcome = confirm_design(prediction, tester)
            if outcome.kind == "floor":
                outcome = outcome._replace(remedies=tester.try_remedies(outcome.measured))
        attrs |= {name: tester.attrs.get(name, "none") for name in _RECORDED if name not in attrs}

    if form == "json":
        print(json.dumps(_as_json(target, choices, bound, outcome) | {"attrs": attrs}))
    else:
        _print(form, target, choices, bound, outcome)


def _predicted_choices(prediction: Prediction, target: float, progress: bool | None) -> list[Row]:
    """A row for each margin above the least predicted SNR."""
    with progress_bar(progress, "predicting", total=search.SEARCH_STEPS) as bar:
        least = search.rounded_up(search.least_snr(prediction, target, bar.update))
        choices, doubts = [], []
        for snr_db in (round(least + margin, 2) for margin in MARGINS_DB):
            needed = search.fewest_iterations(prediction, snr_db, target)
            doubts.append(judge_design(prediction, snr_db, needed, target, quotes_ber=True))
            ber = prediction.ber(snr_db).item(needed - 1)
            choices.append({"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": bool(doubts[-1])})
    warn(doubts[0], efaa.ValidityWarning)
    return choices


def _count_choices(choices: list[Row], tester: BerTester, link: Link, options: dict[str, Any]) -> Attrs:
    """Fill in the choices from one plain simulation, which ``--min-errors`` asks for, where it has errors enough."""
    target, points = tester.target, [choice["snr_db"] for choice in choices]
    # For 1000 errors, if that is affordable.
    vectors = min(math.ceil(1000 / (target * link.n_tx)), 10**6, 10**9 // (link.n_rx * link.n_tx))
    result = efaa.simulate(tester.channel, points, **{"max_vectors": vectors} | tester.options | options)
    for point, choice in enumerate(choices):
        row = result.isel(snr_db=point).sel(iteration=min(choice["iterations"], result.iterations))  # some have one
        found = Interval(row.ber.item(), row.ber_low.item(), row.ber_high.item())
        if found.against(target) != "undecided" or found.high <= 2 * target:
            choice |= _columns(found, target)
    return {name: result.attrs[name] for name in _RECORDED}


def _measure_choices(choices: list[Row], tester: BerTester) -> None:
    """Fill in the choices that have no measurement yet."""
    for place, choice in enumerate(choices):
        if "simulated_ber" not in choice:
            found = tester.measure(choice["snr_db"], ROUGH if place else tester.fine, iterations=choice["iterations"])
            choice |= _columns(found.interval, tester.target)


def _columns(found: Interval, target: float) -> Row:
    return {"simulated_ber": found.ber, "ber_low": found.low, "ber_high": found.high, "target": found.against(target)}


def _as_json(target: float, choices: list[Row], bound: float | None, outcome: DesignOutcome | None) -> Row:
    def fields(found: BerMeasurement) -> Row:
        named = found._asdict()
        return named | dict(zip(("ber", "ber_low", "ber_high"), named.pop("interval")))

    keys = {name: choices[0][name] if choices else None for name in ("snr_db", "iterations", "doubtful")}
    keys |= {"bound_snr_db": bound, "choices": choices}
    if outcome:
        others = [fields(remedy) | {"target": remedy.interval.against(target)} for remedy in outcome.remedies]
        keys["measured"] = {"outcome": outcome.kind, **fields(outcome.measured), "remedies": others}
    return keys


def _print(form: str, target: float, choices: list[Row], bound: float | None, outcome: DesignOutcome | None) -> None:
    where = "at any SNR" if bound is None else f"below {bound:g} dB"
    by_bound = f"By the two-stream bound, no detector can meet this target {where}."
    if form == "csv":
        if outcome and not choices:  # then the CSV holds the measurement behind the outcome
            found = outcome.measured
            row = {"snr_db": found.snr_db, "iterations": found.iterations, "predicted_ber": "", "doubtful": ""}
            choices = [row | _columns(found.interval, target)]
        print_csv(choices)
        print(f"efaa: {by_bound}", file=sys.stderr)
        if outcome:
            print(f"efaa: {_in_words(target, outcome)}", file=sys.stderr)
    else:
        print(_headline(target, choices, measured=outcome is not None))
        if choices:
            print_table(choices)
        print(by_bound)
        if outcome:
            print(f"\n{_in_words(target, outcome)}")


def _headline(target: float, choices: list[Row], measured: bool) -> str:
    if not choices:
        return f"The predicted BER never falls to {target:g}, so the detector was measured from the bound up."
    setting = setting_in_words(choices[0]["snr_db"], choices[0]["iterations"])
    if measured:
        return f"The prediction for BER {target:g} is {setting}. Here is what was measured there, and above:"
    if choices[0]["doubtful"]:
        return f"The prediction for BER {target:g} is {setting}, but it is doubtful. Add --confirm to measure it."
    return f"BER {target:g} needs {setting}. More SNR can save some:"


def _in_words(target: float, outcome: DesignOutcome) -> str:
    lines = [outcome.in_words(target)]
    if outcome.remedies:
        lines.append("At that SNR:")
    for remedy in outcome.remedies:
        flags = f"--detector {remedy.detector} --damping {remedy.damping:g} --iterations {remedy.iterations}"
        lines.append(f"  {flags} gives {remedy}: {remedy.interval.against(target)}")
    return "\n".join(lines)
