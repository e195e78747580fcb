"""``efaa design``: the least SNR for a target BER, and the iterations needed there and a little above."""

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from efaa._checking.judgement import judge_design
from efaa._cli import cluster
from efaa._cli.confirm import ROUGH, Conclusion, Measurement, Trials
from efaa._cli.options import choose_method, refuse, take, take_channel
from efaa._cli.output import Row, print_csv, print_table
from efaa._design import SEARCH_STEPS, bound_snr, checked_target, fewest_iterations, least_snr
from efaa._prediction.forecast import Forecast

MARGINS_DB = (0, 0.5, 1, 2)
_RECORDED = ("detector", "damping", "min_errors", "max_vectors")  # the settings that affect a simulation's result
_SIMULATION_ONLY = (*_RECORDED, "workers", "checkpoint", "scheduler")


@dataclass
class Answer:
    """A row for each margin, the first at the least predicted SNR, and the settings behind them."""

    target: float
    choices: list[Row]
    attrs: dict[str, Any]
    bound_snr_db: float | None  # below it no detector meets the target; None if none ever does
    conclusion: Conclusion | None = None

    @property
    def doubtful(self) -> bool:
        return self.choices[0]["doubtful"]


def design(options: dict[str, Any]) -> None:
    """Predict what the target needs, check that by simulation if asked, and print it."""
    form, target, confirm = options.pop("format"), checked_target(options.pop("ber")), options.pop("confirm")
    simulation_options = take(options, *_SIMULATION_ONLY)
    if not confirm:
        refuse(simulation_options, "--confirm")
    channel = take_channel(options)
    choose_method(options)

    answer = _predict(Forecast(channel, **options), target)
    if confirm:
        _confirm(answer, channel, simulation_options | take(options, "progress"))
    _print(answer, form)


def _predict(forecast: Forecast, target: float) -> Answer:
    with forecast.working(SEARCH_STEPS + len(MARGINS_DB)):
        least = math.ceil(100 * least_snr(forecast, target)) / 100  # rounded up, so that it still meets the target
        choices, judgements = [], []
        for snr_db in (round(least + margin, 2) for margin in MARGINS_DB):
            needed = fewest_iterations(forecast, snr_db, target)
            judgements.append(judge_design(forecast, snr_db, needed, target, quotes_ber=True))
            ber, (doubtful,) = forecast.ber(np.array([snr_db])).item(0, needed - 1), judgements[-1].doubtful
            choices.append({"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": doubtful})
        bound = bound_snr(forecast, target)
    judgements[0].warn()
    rounded_down = None if bound is None else math.floor(100 * (bound - 0.001)) / 100  # it was found 0.001 too high
    return Answer(target, choices, forecast.attrs | {"ber": target}, rounded_down)


def _confirm(answer: Answer, channel: Any, given: dict[str, Any]) -> None:
    """Measure each choice and add that to its row. Then decide what the target really needs."""
    attrs, target = answer.attrs, answer.target
    system = {name: attrs[name] for name in ("iterations", "modulation", "snr_definition", "seed")}
    options = system | {"detector": "ep" if attrs["method"] == "ep" else "bp"} | given
    trials = Trials(channel, target, options)

    wanted = math.ceil(1000 / (target * attrs["n_tx"]))  # vectors, for 1000 errors
    affordable = min(10**6, 10**9 // (attrs["n_rx"] * attrs["n_tx"]))
    resumes_counting = "checkpoint" in given and Path(given["checkpoint"]).expanduser().exists()
    if wanted <= 10 * affordable or "min_errors" in given or resumes_counting:
        measured = _count(answer, channel, {"max_vectors": min(wanted, affordable)} | options)
    else:
        measured = [None] * len(answer.choices)

    for place, (choice, counted) in enumerate(zip(answer.choices, measured)):
        found = counted
        if found is None or (found.against(target) == "undecided" and found.ber_high > 2 * target):
            found = trials.measure(choice["snr_db"], ROUGH if place else trials.fine, iterations=choice["iterations"])
        limits = {"ber_low": found.ber_low, "ber_high": found.ber_high}
        choice |= {"simulated_ber": found.ber, **limits, "target": found.against(target)}
        if place == 0:
            first = found
    for name in _RECORDED:
        attrs.setdefault(name, trials.attrs.get(name, "none"))
    answer.conclusion = trials.conclude(first)


def _count(answer: Answer, channel: Any, options: dict[str, Any]) -> Sequence[Measurement | None]:
    """Measure all the choices in one plain simulation."""
    result = cluster.simulate(channel, [choice["snr_db"] for choice in answer.choices], **options)
    answer.attrs |= {name: result.attrs[name] for name in _RECORDED}
    measured = []
    for point, choice in enumerate(answer.choices):
        iterations = min(choice["iterations"], result.iterations)  # some detectors have only one
        row = result.isel(snr_db=point).sel(iteration=iterations)
        values = (row[name].item() for name in ("ber", "ber_low", "ber_high"))
        measured.append(Measurement(choice["snr_db"], result.detector, result.damping, iterations, *values))
    return measured


def _print(answer: Answer, form: str) -> None:
    least, conclusion = answer.choices[0], answer.conclusion
    if form == "json":
        keys = {"snr_db": least["snr_db"], "iterations": least["iterations"], "doubtful": answer.doubtful}
        keys["bound_snr_db"] = answer.bound_snr_db
        measured = {"measured": conclusion.as_json(answer.target)} if conclusion else {}
        print(json.dumps(keys | {"choices": answer.choices, **measured, "attrs": answer.attrs}))
    elif form == "csv":
        print_csv(answer.choices)
        print(f"efaa: {_bound_in_words(answer)}", file=sys.stderr)
        if conclusion:
            print(f"efaa: {_in_words(conclusion, answer.target)}", file=sys.stderr)
    else:
        print(_headline(answer))
        print_table(answer.choices)
        print(_bound_in_words(answer))
        if conclusion:
            print(f"\n{_in_words(conclusion, answer.target)}")


def _setting(snr_db: float, iterations: int) -> str:
    return f"{snr_db:g} dB and {iterations} iteration{'s' * (iterations > 1)}"


def _headline(answer: Answer) -> str:
    least = answer.choices[0]
    setting = _setting(least["snr_db"], least["iterations"])
    if answer.conclusion:
        return f"The prediction for BER {answer.target:g} is {setting}. Here is what was measured there, and above:"
    if answer.doubtful:
        return (
            f"The prediction for BER {answer.target:g} is {setting}, but it is doubtful. Add --confirm to measure it."
        )
    return f"BER {answer.target:g} needs {setting}. More SNR can save some:"


def _bound_in_words(answer: Answer) -> str:
    where = "at any SNR" if answer.bound_snr_db is None else f"below {answer.bound_snr_db:g} dB"
    return f"By the two-stream bound, no detector can meet this target {where}."


def _in_words(conclusion: Conclusion, target: float) -> str:
    found = conclusion.measured
    setting = _setting(found.snr_db, found.iterations)
    if conclusion.outcome == "confirmed":
        return f"Confirmed: with {setting}, the BER is {found}."
    if conclusion.outcome == "corrected":
        return f"The prediction misses. BER {target:g} needs about {setting}, where the BER is {found}."
    if conclusion.outcome == "undecided":
        return f"Undecided: with {setting}, the BER is {found}. A larger --max-vectors may decide it."
    where = "lies below" if found.against(target) == "missed" else "is about as low as"
    lines = [
        f"BER {target:g} {where} this detector's error floor, and more SNR does not help.",
        f"The floor is {found}, with {setting}. At that SNR:",
    ]
    for remedy in conclusion.remedies:
        flags = f"--detector {remedy.detector} --damping {remedy.damping:g} --iterations {remedy.iterations}"
        lines.append(f"  {flags} gives {remedy}: {remedy.against(target)}")
    return "\n".join(lines)
