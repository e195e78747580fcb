"""``efaa design``: the least SNR for a target BER, and the iterations needed there and a little above."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from efaa._cli import cluster
from efaa._cli.options import choose_method, refuse, take, take_channel
from efaa._cli.output import Row, print_csv, print_table
from efaa._design import SEARCH_STEPS, checked_target, fewest_iterations, least_snr
from efaa._prediction.forecast import Forecast
from efaa._prediction.predict import forecast_with_defaults

if TYPE_CHECKING:
    import xarray as xr

MARGINS_DB = (0, 0.5, 1, 2)
_RECORDED = ("detector", "damping", "min_errors", "max_vectors")  # the settings that affect a simulation's result
_SIMULATION_ONLY = (*_RECORDED, "workers", "checkpoint", "scheduler")


@dataclass
class Answer:
    """A row for each margin, the first at the least SNR, and the settings behind them."""

    target: float
    choices: list[Row]
    attrs: dict[str, Any]


def design(options: dict[str, Any]) -> None:
    """Predict what the target needs, check that by simulation if asked, and print it."""
    form, target, confirm = options.pop("format"), checked_target(options.pop("ber")), options.pop("confirm")
    simulation_options = take(options, *_SIMULATION_ONLY)
    if not confirm:
        refuse(simulation_options, "--confirm")
    channel = take_channel(options)
    choose_method(options)

    answer = _predict(forecast_with_defaults(channel, options), target)
    if confirm:
        _confirm(answer, channel, simulation_options | take(options, "progress"))
    _print(answer, form)


def _predict(forecast: Forecast, target: float) -> Answer:
    with forecast.working(SEARCH_STEPS + len(MARGINS_DB)):
        least = math.ceil(100 * least_snr(forecast, target)) / 100  # rounded up, so that it still meets the target
        choices = [_choice(forecast, round(least + margin, 2), target) for margin in MARGINS_DB]
        judgement = forecast.judge(np.array([least]), forecast.predictor.iterations)
    judgement.warn()
    return Answer(target, choices, forecast.attrs | {"ber": target})


def _choice(forecast: Forecast, snr_db: float, target: float) -> Row:
    needed, point = fewest_iterations(forecast, snr_db, target), np.array([snr_db])
    ber, doubtful = forecast.ber(point).item(0, needed - 1), forecast.judge(point, needed).doubtful.item()
    return {"snr_db": snr_db, "iterations": needed, "predicted_ber": ber, "doubtful": doubtful}


def _confirm(answer: Answer, channel: Any, options: dict[str, Any]) -> None:
    """Simulate each choice, and add what was measured to its row."""
    points = [choice["snr_db"] for choice in answer.choices]
    measured = cluster.simulate(channel, points, **_simulation_defaults(answer) | options)
    answer.attrs |= {name: measured.attrs[name] for name in _RECORDED}
    for point, choice in enumerate(answer.choices):
        iteration = min(choice["iterations"], measured.iterations)  # some detectors have only one
        choice |= _verdict(measured.isel(snr_db=point).sel(iteration=iteration), answer.target)


def _simulation_defaults(answer: Answer) -> dict[str, Any]:
    """The system that was predicted, and vectors enough for 1000 errors if they take no more than minutes."""
    attrs = answer.attrs
    wanted = math.ceil(1000 / (answer.target * attrs["n_tx"]))
    affordable = min(10**6, 10**9 // (attrs["n_rx"] * attrs["n_tx"]))
    system = {name: attrs[name] for name in ("iterations", "modulation", "snr_definition", "seed")}
    return system | {"detector": "ep" if attrs["method"] == "ep" else "bp", "max_vectors": min(wanted, affordable)}


def _verdict(measured: "xr.Dataset", target: float) -> Row:
    low, high = measured.ber_low.item(), measured.ber_high.item()
    if high <= target:
        verdict = "met"
    elif low > target:
        verdict = "missed"
    else:
        verdict = "undecided"
    return {"simulated_ber": measured.ber.item(), "ber_low": low, "ber_high": high, "target": verdict}


def _print(answer: Answer, form: str) -> None:
    least = answer.choices[0]
    snr_db, iterations = least["snr_db"], least["iterations"]
    if form == "json":
        print(
            json.dumps({"snr_db": snr_db, "iterations": iterations, "choices": answer.choices, "attrs": answer.attrs})
        )
    elif form == "csv":
        print_csv(answer.choices)
    else:
        print(f"BER {answer.target:g} needs {snr_db:g} dB and {iterations} iterations. More SNR can save some:")
        print_table(answer.choices)
