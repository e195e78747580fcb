"""``efaa design``: the least SNR for a target BER, and the iterations needed there and a little above."""

import json
import math
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import efaa
from efaa._checking.judgement import judge_design
from efaa._cli.options import choose_method, cluster_options, refuse, take, take_channel
from efaa._cli.output import Row, print_csv, print_table
from efaa._design.confirm import Conclusion, confirm_design, remedies
from efaa._design.predicted import (
    SEARCH_STEPS,
    Unreachable,
    bound_snr,
    checked_target,
    fewest_iterations,
    least_snr,
    rounded_up,
)
from efaa._design.trials import ROUGH, Measurement, Trials, setting_in_words
from efaa._prediction.forecast import Forecast

MARGINS_DB = (0, 0.5, 1, 2)
_RECORDED = ("detector", "damping", "min_errors", "max_vectors")  # the settings that affect a simulation's result
_SIMULATION_ONLY = (*_RECORDED, "workers", "checkpoint", "scheduler")


@dataclass
class Answer:
    """All that the command prints."""

    target: float
    attrs: dict[str, Any]
    choices: list[Row]  # one for each margin above the least predicted SNR; none if the prediction never gets there
    bound_snr_db: float | None  # below it no detector meets the target; None if none ever does
    conclusion: Conclusion | None = None
    remedies: list[Measurement] = field(default_factory=list)


def design(options: dict[str, Any]) -> None:
    """Predict what the target needs, check that by simulation if asked, and print it."""
    form, target, confirm = options.pop("format"), checked_target(options.pop("ber")), options.pop("confirm")
    simulation_options = take(options, *_SIMULATION_ONLY)
    if not confirm:
        refuse(simulation_options, "--confirm")
    channel = take_channel(options)
    choose_method(options)

    forecast = Forecast(channel, **options)
    try:
        choices = _predicted_choices(forecast, target)
    except Unreachable:
        if not confirm:
            raise
        choices = []
    answer = Answer(target, forecast.attrs | {"ber": target}, choices, _bound_rounded_down(forecast, target))
    if confirm:
        with cluster_options(simulation_options | take(options, "progress")) as given:
            _confirm(answer, channel, forecast, given)
    _print(answer, form)


def _predicted_choices(forecast: Forecast, target: float) -> list[Row]:
    with forecast.working(SEARCH_STEPS + len(MARGINS_DB)):
        least = rounded_up(least_snr(forecast, target))
        choices, judgements = [], []
        for snr_db in (round(least + margin, 2) for margin in MARGINS_DB):
            needed = fewest_iterations(forecast, snr_db, target)
            judgements.append(judge_design(forecast, snr_db, needed, target, quotes_ber=True))
            ber, (doubtful,) = forecast.ber(np.array([snr_db])).item(0, needed - 1), judgements[-1].doubtful
            choices.append({"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": doubtful})
    judgements[0].warn()
    return choices


def _bound_rounded_down(forecast: Forecast, target: float) -> float | None:
    bound = bound_snr(forecast, target)
    return None if bound is None else math.floor(100 * (bound - 0.001)) / 100  # it was found up to 0.001 too high


def _confirm(answer: Answer, channel: Any, forecast: Forecast, given: dict[str, Any]) -> None:
    """Add to the answer a measurement of each choice, what the target really needs, and what helps at a floor."""
    target, counting = answer.target, take(given, "min_errors")
    trials = Trials(channel, forecast, target, show=given.get("progress") is not False, **given)
    resumes_counting = "checkpoint" in given and Path(given["checkpoint"]).expanduser().exists()
    if answer.choices and (counting or resumes_counting):
        _count(answer, channel, trials.options | counting | take(given, "checkpoint"))
    for place, choice in enumerate(answer.choices):
        if "simulated_ber" not in choice:
            found = trials.measure(choice["snr_db"], ROUGH if place else trials.fine, iterations=choice["iterations"])
            choice |= _columns(found, target)

    answer.conclusion = confirm_design(forecast, trials)
    if answer.conclusion.outcome == "floor":
        answer.remedies = remedies(trials, answer.conclusion.measured)
    for name in _RECORDED:
        answer.attrs.setdefault(name, trials.attrs.get(name, "none"))


def _count(answer: Answer, channel: Any, options: dict[str, Any]) -> None:
    """Fill in the choices from one plain simulation, which ``--min-errors`` asks for, where it has errors enough."""
    target, n_rx, n_tx = answer.target, answer.attrs["n_rx"], answer.attrs["n_tx"]
    vectors = min(math.ceil(1000 / (target * n_tx)), 10**6, 10**9 // (n_rx * n_tx))  # for 1000 errors, if affordable
    points = [choice["snr_db"] for choice in answer.choices]
    result = efaa.simulate(channel, points, **{"max_vectors": vectors} | options)
    answer.attrs |= {name: result.attrs[name] for name in _RECORDED}
    for point, choice in enumerate(answer.choices):
        iterations = min(choice["iterations"], result.iterations)  # some detectors have only one
        row = result.isel(snr_db=point).sel(iteration=iterations)
        values = (row[name].item() for name in ("ber", "ber_low", "ber_high"))
        found = Measurement(choice["snr_db"], result.detector, result.damping, iterations, *values)
        if found.against(target) != "undecided" or found.ber_high <= 2 * target:
            choice |= _columns(found, target)


def _columns(found: Measurement, target: float) -> Row:
    limits = {"ber_low": found.ber_low, "ber_high": found.ber_high}
    return {"simulated_ber": found.ber, **limits, "target": found.against(target)}


def _print(answer: Answer, form: str) -> None:
    if form == "json":
        print(json.dumps(_as_json(answer)))
    elif form == "csv":
        print_csv(answer.choices or _measured_row(answer))
        print(f"efaa: {_bound_in_words(answer)}", file=sys.stderr)
        if answer.conclusion:
            print(f"efaa: {_in_words(answer, answer.conclusion)}", file=sys.stderr)
    else:
        print(_headline(answer))
        if answer.choices:
            print_table(answer.choices)
        print(_bound_in_words(answer))
        if answer.conclusion:
            print(f"\n{_in_words(answer, answer.conclusion)}")


def _as_json(answer: Answer) -> Row:
    least = answer.choices[0] if answer.choices else {}
    keys = {name: least.get(name) for name in ("snr_db", "iterations", "doubtful")}
    keys |= {"bound_snr_db": answer.bound_snr_db, "choices": answer.choices}
    if conclusion := answer.conclusion:
        tried = [asdict(remedy) | {"target": remedy.against(answer.target)} for remedy in answer.remedies]
        keys["measured"] = {"outcome": conclusion.outcome, **asdict(conclusion.measured), "remedies": tried}
    return keys | {"attrs": answer.attrs}


def _measured_row(answer: Answer) -> list[Row]:
    """With no predicted choices, the CSV holds the measurement behind the conclusion."""
    assert answer.conclusion
    found = answer.conclusion.measured
    row = {"snr_db": found.snr_db, "iterations": found.iterations, "predicted_ber": "", "doubtful": ""}
    return [row | _columns(found, answer.target)]


def _headline(answer: Answer) -> str:
    if not answer.choices:
        return f"The predicted BER never falls to {answer.target:g}, so the detector was measured from the bound up."
    least = answer.choices[0]
    setting = setting_in_words(least["snr_db"], least["iterations"])
    if answer.conclusion:
        return f"The prediction for BER {answer.target:g} is {setting}. Here is what was measured there, and above:"
    if least["doubtful"]:
        return (
            f"The prediction for BER {answer.target:g} is {setting}, but it is doubtful. Add --confirm to measure it."
        )
    return f"BER {answer.target:g} needs {setting}. More SNR can save some:"


def _bound_in_words(answer: Answer) -> str:
    where = "at any SNR" if answer.bound_snr_db is None else f"below {answer.bound_snr_db:g} dB"
    return f"By the two-stream bound, no detector can meet this target {where}."


def _in_words(answer: Answer, conclusion: Conclusion) -> str:
    lines = [conclusion.in_words(answer.target)]
    if conclusion.outcome == "undecided":
        lines[0] += " A larger --max-vectors may decide it."
    if answer.remedies:
        lines.append("At that SNR:")
    for remedy in answer.remedies:
        flags = f"--detector {remedy.detector} --damping {remedy.damping:g} --iterations {remedy.iterations}"
        lines.append(f"  {flags} gives {remedy}: {remedy.against(answer.target)}")
    return "\n".join(lines)
