"""Whether to believe a prediction: by a bound, by a short run of the detector, and failing both by a rule.

The chapter "Can I trust it?" explains each, and tests them together.
"""

from itertools import chain
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from efaa._base import Advance, listed, warn
from efaa._prediction.averages import Prediction

if TYPE_CHECKING:
    from efaa._simulation.tally import Tally

MARGIN_DB = 1  # a design is doubted if the detector misses its target even with this much more SNR
FEWEST_VECTORS = 30  # a shorter run can well miss a fault that spoils one vector in ten

Verdict = Literal["confirmed", "doubted", "undecided"]
Reason = Literal["run", "bound", "rule", "draws"]


class ValidityWarning(UserWarning):
    """A predicted BER may be off by more than a factor of two, or a design may miss its target. It says why.

    >>> import efaa, warnings
    >>> warnings.simplefilter("error", efaa.ValidityWarning)  # stop at a doubtful prediction
    """


class _BerEvidence(NamedTuple):
    """What is known about the BER at one SNR."""

    snr_db: float
    predicted: float
    bound: float
    run: "Tally | None"  # of the spot check

    @property
    def verdict(self) -> Verdict:
        return verdict_of_run(self.predicted, *self.run.last) if self.run else "undecided"


def judge_sweep(
    prediction: Prediction, snr_db: list[float], by_stream: bool, advance: Advance
) -> tuple[list[bool], list[str]]:
    """Whether the last BER is doubtful at each SNR, and the warnings that say why."""
    if prediction.is_exact:
        return [False] * len(snr_db), []
    evidence = []
    for point in snr_db:
        evidence.append(_gather(prediction, point, prediction.iterations))
        advance(1)
    doubtful, doubts = _weigh(prediction, evidence, prediction.iterations)
    return doubtful, doubts + (_doubts_of_streams(prediction, evidence) if by_stream else [])


def judge_design(prediction: Prediction, snr_db: float, iterations: int, target: float, quotes_ber: bool) -> list[str]:
    """Any doubts that this SNR and these iterations meet the target, or of the predicted BER if that is quoted.

    Near an error floor the BER can be right within a factor of two, and yet never reach the target. So we also ask
    whether a little more SNR would meet it: first of the bound, and then of the detector if it has clearly missed.
    """
    if prediction.is_exact:
        return []
    evidence = _gather(prediction, snr_db, iterations)
    measured = evidence.run.last if evidence.run else None
    if not quotes_ber and measured and evidence.predicted <= measured.ber and measured.high <= target:
        return []  # the detector does no better than predicted, and yet meets the target
    _, doubts = _weigh(prediction, [evidence], iterations)
    if doubts:
        return doubts
    missed = f"The target of {target:g} is missed at {snr_db:.4g} dB, and at {MARGIN_DB} dB more"
    _, bound = prediction.bounds(snr_db + MARGIN_DB)
    if bound > target:
        return [f"{missed}, where no detector has a BER below the two-stream bound of {bound:.1e}."]
    if measured and measured.low > target:
        higher = _spot_check(prediction, snr_db + MARGIN_DB, iterations)
        if higher and higher.last.low > target:
            runs = f"short runs of detector {prediction.detector!r}"
            found = f"measured a BER of {measured.ber:.1e} and {higher.last.ber:.1e}"
            return [f"{missed}: {runs} {found}. It may lie below an error floor, so simulate."]
    return []


def _gather(prediction: Prediction, snr_db: float, iterations: int) -> _BerEvidence:
    predicted, (_, bound) = prediction.ber(snr_db).item(iterations - 1), prediction.bounds(snr_db)
    return _BerEvidence(snr_db, predicted, bound, _spot_check(prediction, snr_db, iterations))


def _spot_check(prediction: Prediction, snr_db: float, iterations: int) -> "Tally | None":
    if not prediction.spot_check:
        return None
    from efaa._prediction.spot_check import run_briefly  # a prediction without it need not load the detectors

    return run_briefly(prediction, snr_db, iterations)


def verdict_of_run(predicted: float, ber: float, low: float, high: float) -> Verdict:
    """What a measured BER and its 95% limits say of a prediction. The band from half of it to twice it is allowed."""
    if predicted / 2 <= low and high <= 2 * predicted:
        return "confirmed"
    if not low <= predicted <= high:
        return "doubted"
    enough_errors = high <= 4 * low  # the interval is no wider than the band
    nearer_an_edge = not predicted / 2**0.5 <= ber <= predicted * 2**0.5  # than the middle, on a logarithmic scale
    return "doubted" if enough_errors and nearer_an_edge else "undecided"


def _reasons(prediction: Prediction, evidence: _BerEvidence, iterations: int) -> list[Reason]:
    """A proof always counts, and so does a measurement. The rule is asked only if neither decides."""
    reasons: list[Reason] = []
    if evidence.verdict == "doubted":
        reasons.append("run")
    if 2 * evidence.predicted < evidence.bound:
        reasons.append("bound")
    if reasons or evidence.verdict == "confirmed":
        return reasons
    if evidence.predicted < prediction.trust_limit:
        reasons.append("rule")
    if prediction.has_too_few_draws(evidence.snr_db, iterations):
        reasons.append("draws")
    return reasons


def _weigh(prediction: Prediction, evidence: list[_BerEvidence], iterations: int) -> tuple[list[bool], list[str]]:
    """Whether each SNR is doubtful, and one warning for each reason, which lists the SNRs at which it applies."""
    found, messages = [_reasons(prediction, each, iterations) for each in evidence], []
    for reason in dict.fromkeys(chain(*found)):
        some = [each for each, reasons in zip(evidence, found) if reason in reasons]
        where, why = listed(each.snr_db for each in some), _explain(reason, prediction, some)
        messages.append(f"The prediction may be off by more than a factor of two at {where} dB: {why}")
    undecided = [each.run for each, reasons in zip(evidence, found) if each.verdict == "undecided" and not reasons]
    unchecked = any(run is None or run.vectors < FEWEST_VECTORS for run in undecided)
    if unchecked and prediction.spot_check and not prediction.link.is_rayleigh:  # given matrices can hide anything
        why = f"a short run affords under {FEWEST_VECTORS} vectors of this size"
        warn([f"No run of the detector has checked this prediction, as {why}. Confirm it by simulation."])
    return [bool(reasons) for reasons in found], messages


def _explain(reason: Reason, prediction: Prediction, cases: list[_BerEvidence]) -> str:
    if reason == "run":
        rates = ["{:.1e} ({:.1e} to {:.1e})".format(*case.run.last) for case in cases if case.run]
        measured = f"measured a BER of {_beside_predictions(rates, cases)}"
        return f"a short run of detector {prediction.detector!r} {measured}. {_advice(prediction)}"
    if reason == "bound":
        bounds = _beside_predictions([f"{case.bound:.1e}" for case in cases], cases)
        return (
            f"two or more streams are easily confused, so no detector beats the two-stream bound of {bounds}. "
            "Method 'ep' allows for that."
        )
    if reason == "rule":
        unchecked = "a short run saw too few errors to check it" if cases[0].run else "no detector was run to check it"
        return (
            f"{unchecked}, and on a system this small, loaded or correlated, a predicted BER below about "
            f"{prediction.trust_limit:.1e} is unreliable. Use a simulation."
        )
    return (
        f"the average rests on a handful of its {len(prediction.h)} draws, and deep fades are too rare to be "
        "among them. The BER is no lower than the matched-filter bound. Use more draws, or simulate."
    )


def _advice(prediction: Prediction) -> str:
    if prediction.method == "ep":
        return "Use a simulation."
    if prediction.method == "mmse" and prediction.j == "exact":
        return "Use a simulation, or try method 'ep' with detector 'ep', which sees correlated columns."
    return "Use a simulation, or try method 'mmse' with j 'exact', or method 'ep' with detector 'ep'."


def _doubts_of_streams(prediction: Prediction, evidence: list[_BerEvidence]) -> list[str]:
    """A right mean can hide a stream whose own BER is far off. Name the worst one that the runs show."""
    found = []
    for each in evidence:
        if each.run:
            predicted, (ber, low, high) = prediction.stream_ber(each.snr_db), each.run.by_stream(prediction.symbols)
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


def _beside_predictions(rates: list[str], cases: list[_BerEvidence]) -> str:
    if len(cases) == 1:
        return f"{rates[0]}, where the prediction is {cases[0].predicted:.1e}"
    pairs = zip(rates, cases)
    return "; ".join(f"{rate} at {case.snr_db:.4g} dB, for a predicted {case.predicted:.1e}" for rate, case in pairs)
