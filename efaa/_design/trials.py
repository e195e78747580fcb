"""Measuring one system against a target BER, no more precisely than the question needs."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from efaa._prediction.forecast import Forecast

# Relative errors. The cost of a measurement grows as the inverse square of this.
COARSE, ROUGH, FINE, FINE_IF_COMMON = 2, 0.7, 0.3, 0.1
COMMON = 1e-3  # such errors are cheap to count, and fall slowly with the SNR
DEPTH = 30  # a BER this many times below the target is only bounded
LOWEST_BER = 1e-20


def setting_in_words(snr_db: float, iterations: int) -> str:
    """Such as "12.5 dB and 3 iterations"."""
    return f"{snr_db:g} dB and {iterations} iteration{'s' * (iterations > 1)}"


@dataclass(frozen=True)
class Measurement:
    """The last BER of one receiver at one SNR."""

    snr_db: float
    detector: str
    damping: float
    iterations: int
    ber: float
    ber_low: float
    ber_high: float
    doubtful: bool = False

    def against(self, target: float) -> Literal["met", "missed", "undecided"]:
        """Whether the whole interval is on one side of the target."""
        if self.ber_high <= target:
            return "met"
        return "missed" if self.ber_low > target else "undecided"

    @property
    def setting(self) -> str:
        """The SNR and the iterations, in words."""
        return setting_in_words(self.snr_db, self.iterations)

    def __str__(self) -> str:
        if self.ber_low == 0:
            return f"below {self.ber_high:.1e}"
        return f"{self.ber:.1e} ({self.ber_low:.1e} to {self.ber_high:.1e})"


class Trials:
    """Measures the system of a forecast with ``simulate_rare``, to which ``options`` go.

    With ``show``, each finding is printed as it comes. With a ``checkpoint``, each has a file of its own in one folder.
    """

    def __init__(self, channel: Any, forecast: Forecast, target: float, show: bool, **options: Any) -> None:
        self.channel, self.target, self.show = channel, target, show
        checkpoint = options.pop("checkpoint", None)
        self.folder = None if checkpoint is None else Path(f"{checkpoint}.rare").expanduser()
        system = {name: forecast.attrs[name] for name in ("iterations", "modulation", "snr_definition", "seed")}
        self.options = system | {"detector": forecast.predictor.detector} | options
        self.fine = FINE_IF_COMMON if target >= COMMON else FINE
        self.lowest = max(target / DEPTH, LOWEST_BER)
        self.attrs: dict[str, Any] = {}  # of the first result
        self._made: dict[str, Measurement] = {}

    def measure(self, snr_db: float, relative_error: float, **changes: Any) -> Measurement:
        """The BER at an SNR, with some ``changes`` to the receiver. A coarse one looks no lower than the target."""
        snr_db = round(snr_db, 2)
        name = "_".join([str(snr_db), str(relative_error), *(f"{key}={value}" for key, value in changes.items())])
        if name not in self._made:
            self._made[name] = found = self._simulate(snr_db, relative_error, self.options | changes, name)
            receiver = f"{found.detector} with damping {found.damping:g}" if found.damping else found.detector
            if self.show:
                finding = f"{receiver} at {found.setting} gives {found}: {found.against(self.target)}"
                print(f"efaa: {finding}", file=sys.stderr, flush=True)
        return self._made[name]

    def find_side(self, snr_db: float, finest: float, **changes: Any) -> Measurement:
        """Measure ever more finely, until the BER is clearly on one side of the target, or the budget ends."""
        for relative_error in sorted({COARSE, ROUGH, finest}, reverse=True):
            found = self.measure(snr_db, relative_error, **changes)
            if found.against(self.target) != "undecided" or found.doubtful:
                break
        return found

    def _simulate(self, snr_db: float, relative_error: float, options: dict[str, Any], name: str) -> Measurement:
        from efaa._simulation.rare import simulate_rare  # a design that is only predicted need not load it

        if callable(options["detector"]):
            del options["iterations"]
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            options["checkpoint"] = self.folder / f"{name}.npz"
        lowest = max(self.target, self.lowest) if relative_error == COARSE else self.lowest
        result = simulate_rare(self.channel, snr_db, relative_error=relative_error, lowest_ber=lowest, **options)
        self.attrs = self.attrs or result.attrs
        values = (result[key].item() for key in ("ber", "ber_low", "ber_high", "doubtful"))
        return Measurement(snr_db, result.detector, result.damping, result.iterations, *values)
