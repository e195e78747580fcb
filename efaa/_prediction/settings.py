"""The keywords that the predictions and the designs share, with or without a code."""

from dataclasses import dataclass

from efaa._simulation.own_detector import DetectorFunction
from efaa._simulation.sweep import RunSettings


@dataclass(frozen=True)
class Settings(RunSettings):
    """Which formula to take or which detector to measure, and how. The public functions describe each field."""

    method: str | None = None
    iterations: int | None = None
    j: str = "exact"
    draws: int | None = None
    spot_check: bool = True
    confirm: bool | None = None
    detector: str | DetectorFunction | None = None
    damping: float | None = None
    max_vectors: int | None = None
    decoder: str = "sum-product"
    decoder_iterations: int = 50
    rounds: int = 1
    relative_error: float | None = None
