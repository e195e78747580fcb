"""Whether to believe a formula: a proved bound can refute it, and only a measurement can confirm it."""

import numpy as np

from efaa._base import Interval, warn
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import BerMeter
from efaa._simulation.settings import Settings


class ValidityWarning(UserWarning):
    """A formula's answer may be wrong, as a bound refutes it or a measurement does not confirm it. It says which.

    >>> import efaa, warnings
    >>> warnings.simplefilter("error", efaa.ValidityWarning)  # stop at a doubtful prediction
    """


def evidence_against(
    formula: Prediction, snr_db: float, iterations: int, target: float = np.inf, by_stream: bool = False
) -> str:
    """Why the BER that a formula predicts is doubtful, or why it may miss a ``target``. If neither, this is empty.

    A short run confirms the BER if its whole interval is within a factor of two of it.
    """
    predicted = formula.ber(snr_db).item(iterations - 1)
    _, bound = formula.bounds(snr_db)
    reasons = []
    if bound > min(2 * predicted, target):
        reasons.append(f"no detector beats the two-stream bound of {bound:.1e}")
    if formula.spot_check and not formula.is_exact:
        meter = BerMeter(formula.link, formula.detector, Settings(iterations=iterations, progress=False))
        relative_error = 0.25 if target == np.inf else 0.1  # a target can be missed by less than a factor of two
        tally = meter.short_count(snr_db, relative_error)
        rate = tally.last
        if not rate.confirms(predicted) or rate.low > target:
            reasons.append(f"a short run of {meter.detector} measured {rate}")
        if by_stream:  # a right mean can hide streams whose own BER is far off, so we name the first few
            expected = formula.stream_ber(snr_db)
            rates = list(map(Interval, *tally.by_stream(formula.symbols)))
            refuted = [l for l, rate in enumerate(rates) if rate.refutes(expected[l])]
            for l in refuted[:3]:
                reasons.append(f"stream {l} has a measured {rates[l].ber:.1e} for a predicted {expected[l]:.1e}")
    if not reasons:
        return ""
    return f"At {snr_db:.4g} dB it gives a BER of {predicted:.1e}, but {', and '.join(reasons)}."


def warn_of(evidence: list[str]) -> None:
    """Give one warning that holds all the evidence against a formula, if there is any."""
    text = " ".join(filter(None, evidence))
    if text:
        warn(f"The prediction may be off. {text} Name no method, and the answer is measured.", category=ValidityWarning)
