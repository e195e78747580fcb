"""Whether to believe a prediction: by a bound, by a short run of the detector, and failing both by a rule.

The chapter "Can I trust it?" explains each, and tests them together.
"""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from efaa._base.checks import Floats
from efaa._base.results import listed
from efaa._prediction.forecast import Forecast

if TYPE_CHECKING:
    from efaa._checking.spot_check import Spot

MARGIN_DB = 1  # a design is doubted if the detector misses its target even with this much more SNR

Verdict = Literal["confirmed", "doubted", "undecided"]
Reason = Literal["run", "bound", "rule", "draws"]


class ValidityWarning(UserWarning):
    """A predicted BER may be off by more than a factor of two, or a design may miss its target. It says why."""


@dataclass
class Judgement:
    """Whether the prediction at each of some SNRs is doubtful, and the warnings that say why."""

    doubtful: list[bool]
    messages: list[str] = field(default_factory=list)

    def warn(self) -> None:
        """Give the warnings to the caller of the function that calls this."""
        for message in self.messages:
            warnings.warn(message, ValidityWarning, stacklevel=3)


@dataclass(frozen=True)
class _Evidence:
    """What is known at one SNR."""

    snr_db: float
    predicted: float
    bound: float
    spot: "Spot | None"


def judge(forecast: Forecast, snr_db: Floats) -> Judgement:
    """Judge the last BER at each SNR."""
    if forecast.is_exact:
        return Judgement([False] * len(snr_db))
    iterations = forecast.predictor.iterations
    evidence = [_gather(forecast, point, iterations) for point in forecast.checking(snr_db)]
    judgement = _weigh(forecast, evidence, iterations)
    if forecast.by_stream:
        judgement.messages += _doubts_of_streams(forecast, evidence)
    return judgement


def judge_design(forecast: Forecast, snr_db: float, iterations: int, target: float, *, quotes_ber: bool) -> Judgement:
    """Judge the claim that this SNR and these iterations meet the target, and the predicted BER if that is quoted.

    Near an error floor the BER can be right within a factor of two, and yet never reach the target. So we also ask
    whether a little more SNR would meet it: first of the bound, and then of the detector if it has clearly missed.
    """
    if forecast.is_exact:
        return Judgement([False])
    evidence = _gather(forecast, snr_db, iterations)
    if not quotes_ber and evidence.spot and evidence.predicted <= evidence.spot.ber and evidence.spot.high <= target:
        return Judgement([False])  # the detector does no better than predicted, and yet meets the target
    judgement = _weigh(forecast, [evidence], iterations)
    if judgement.doubtful[0]:
        return judgement
    missed = f"The target of {target:g} is missed at {snr_db:.4g} dB, and at {MARGIN_DB} dB more"
    if (bound := forecast.bounds(snr_db + MARGIN_DB).two_stream) > target:
        return Judgement([True], [f"{missed}, where no detector has a BER below the two-stream bound of {bound:.1e}."])
    if evidence.spot and evidence.spot.low > target:
        higher = _spot(forecast, snr_db + MARGIN_DB, iterations)
        if higher and higher.low > target:
            runs = f"short runs of detector {forecast.predictor.detector!r}"
            measured = f"measured a BER of {evidence.spot.ber:.1e} and {higher.ber:.1e}"
            return Judgement([True], [f"{missed}: {runs} {measured}. It may lie below an error floor, so simulate."])
    return judgement


def _spot(forecast: Forecast, snr_db: float, iterations: int) -> "Spot | None":
    if not forecast.spot_check:
        return None
    from efaa._checking.spot_check import run_briefly  # a prediction without it need not load the detectors

    return run_briefly(forecast, snr_db, iterations)


def _gather(forecast: Forecast, snr_db: float, iterations: int) -> _Evidence:
    predicted = forecast.ber(np.array([snr_db])).item(0, iterations - 1)
    return _Evidence(snr_db, predicted, forecast.bounds(snr_db).two_stream, _spot(forecast, snr_db, iterations))


def verdict_of_run(predicted: float, ber: float, low: float, high: float) -> Verdict:
    """What a measured BER and its 95% limits say of a prediction. The band from half of it to twice it is allowed."""
    if predicted / 2 <= low and high <= 2 * predicted:
        return "confirmed"
    if not low <= predicted <= high:
        return "doubted"
    enough_errors = high <= 4 * low  # the interval is no wider than the band
    nearer_an_edge = not predicted / 2**0.5 <= ber <= predicted * 2**0.5  # than the middle, on a logarithmic scale
    return "doubted" if enough_errors and nearer_an_edge else "undecided"


def _reasons(forecast: Forecast, evidence: _Evidence, iterations: int) -> list[Reason]:
    """A proof always counts, and so does a measurement. The rule is asked only if neither decides."""
    predicted, spot = evidence.predicted, evidence.spot
    verdict = verdict_of_run(predicted, spot.ber, spot.low, spot.high) if spot else "undecided"
    reasons: list[Reason] = []
    if verdict == "doubted":
        reasons.append("run")
    if 2 * predicted < evidence.bound:
        reasons.append("bound")
    if reasons or verdict == "confirmed":
        return reasons
    if predicted < forecast.trust_limit:
        reasons.append("rule")
    if forecast.has_too_few_draws(evidence.snr_db, iterations):
        reasons.append("draws")
    return reasons


def _weigh(forecast: Forecast, evidence: list[_Evidence], iterations: int) -> Judgement:
    """Give one warning for each reason, which lists the SNRs at which it applies."""
    doubtful, cases = [], dict[Reason, list[_Evidence]]()
    for each in evidence:
        reasons = _reasons(forecast, each, iterations)
        doubtful.append(bool(reasons))
        for reason in reasons:
            cases.setdefault(reason, []).append(each)
    messages = []
    for reason, some in cases.items():
        where, why = listed(each.snr_db for each in some), _explain(reason, forecast, some)
        messages.append(f"The prediction may be off by more than a factor of two at {where} dB: {why}")
    return Judgement(doubtful, messages)


def _explain(reason: Reason, forecast: Forecast, cases: list[_Evidence]) -> str:
    if reason == "run":
        rates = [f"{spot.ber:.1e} ({spot.low:.1e} to {spot.high:.1e})" for case in cases if (spot := case.spot)]
        measured = f"measured a BER of {_beside_predictions(rates, cases)}"
        return f"a short run of detector {forecast.predictor.detector!r} {measured}. {_advice(forecast)}"
    if reason == "bound":
        bounds = _beside_predictions([f"{case.bound:.1e}" for case in cases], cases)
        return (
            f"two streams are easily confused, so no detector beats the two-stream bound of {bounds}. "
            "Method 'ep' allows for that."
        )
    if reason == "rule":
        unchecked = "a short run saw too few errors to check it" if cases[0].spot else "no detector was run to check it"
        return (
            f"{unchecked}, and on a system this small, loaded or correlated, a predicted BER below about "
            f"{forecast.trust_limit:.1e} is unreliable. Use a simulation."
        )
    return (
        f"the average rests on a handful of its {forecast.attrs['draws']} draws, and deep fades are too rare to be "
        "among them. The BER is no lower than the matched-filter bound. Use more draws, or simulate."
    )


def _advice(forecast: Forecast) -> str:
    if forecast.predictor.method == "ep":
        return "Use a simulation."
    if forecast.predictor.method == "mmse" and forecast.predictor.j == "exact":
        return "Use a simulation, or try method 'ep' with detector 'ep', which sees correlated columns."
    return "Use a simulation, or try method 'mmse' with j 'exact', or method 'ep' with detector 'ep'."


def _doubts_of_streams(forecast: Forecast, evidence: list[_Evidence]) -> list[str]:
    """A right mean can hide a stream whose own BER is far off. Name the worst one that the runs show."""
    found = []
    for each in evidence:
        if each.spot:
            (predicted,), (ber, low, high) = forecast.stream_ber(np.array([each.snr_db])), each.spot.streams
            for stream in np.flatnonzero((low > 2 * predicted) | (high < predicted / 2)):
                found.append((ber[stream], predicted[stream], stream, each.snr_db))
    if not found:
        return []
    measured, guess, stream, snr_db = max(found, key=lambda case: abs(case[0] - case[1]))
    where = listed(dict.fromkeys(case[-1] for case in found))
    return [
        f"The BER of some streams is off by more than a factor of two at {where} dB: for stream {stream} at "
        f"{snr_db:.4g} dB, a short run measured {measured:.1e}, where the prediction is {guess:.1e}. "
        "Simulate by stream."
    ]


def _beside_predictions(rates: list[str], cases: list[_Evidence]) -> str:
    if len(cases) == 1:
        return f"{rates[0]}, where the prediction is {cases[0].predicted:.1e}"
    pairs = zip(rates, cases)
    return "; ".join(f"{rate} at {case.snr_db:.4g} dB, for a predicted {case.predicted:.1e}" for rate, case in pairs)
