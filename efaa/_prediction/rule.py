"""The rule behind every answer: name a method, and you get that formula; name none, and you get a measurement."""

from dataclasses import replace

from efaa._base import InputError
from efaa._link.link import Link
from efaa._prediction.averages import Prediction
from efaa._prediction.meter import BerMeter
from efaa._simulation.settings import Settings

_FOR_A_MEASUREMENT = (
    "detector", "damping", "max_vectors", "workers", "checkpoint", "executor",
    "decoder", "decoder_iterations", "relative_error",
)  # fmt: skip


def is_measured(link: Link, settings: Settings) -> bool:
    """Whether the answer is to be measured. If not, the keywords that only a measurement reads are refused."""
    is_wanted = settings.confirm
    if is_wanted is None:
        is_wanted = settings.spot_check and not settings.method
    if (link.pilots or settings.rounds != 1) and (settings.method or not is_wanted):
        name = "pilots" if link.pilots else "rounds"
        raise InputError(f"no formula covers {name}; name no method, and leave confirm and spot_check out")
    for name in settings.given(*_FOR_A_MEASUREMENT):
        if not is_wanted:
            raise InputError(
                f"{name} applies only to a measurement, so name no method, or add confirm=True (--confirm)"
            )
    return is_wanted


def formula_and_meter(link: Link, settings: Settings) -> tuple[Prediction, BerMeter | None]:
    """The formula, and the meter unless that formula is the answer."""
    method = settings.method
    if not is_measured(link, settings):
        return Prediction(link, method or "mmse", settings), None

    meter = BerMeter(link, "ep" if method == "ep" else "bp", settings)
    nearest = meter.detector.nearest_method if settings.j == "exact" else "mmse"
    settings = replace(settings, iterations=meter.detector.iterations)
    formula = Prediction(link, method or nearest, settings)
    if formula.is_exact and not callable(settings.detector) and not settings.confirm:
        return formula, None
    return formula, meter
