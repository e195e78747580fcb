"""Noticing a detector that does not settle."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from efaa._base.checks import Floats
from efaa._base.results import Sweep, listed
from efaa._detectors.detect import DETECTORS

# A detector oscillates if its BER goes up and down by this share at each of the last few steps, over this many errors.
SWING, STEPS, LEAST_ERRORS = 0.08, 4, 100


class ConvergenceWarning(UserWarning):
    """A simulated detector oscillates, or gets worse as it iterates. The message names a remedy."""


def warn_if_unsettled(result: Sweep) -> None:
    """Give the caller of ``simulate`` one warning that lists the SNRs concerned."""
    ber, low, high = (result.variables[name] for name in ("ber", "ber_low", "ber_high"))
    worse_than_first = low[:, -1] > ber[:, 0]
    symptoms = {
        "oscillates": _oscillates(result.variables["errors"]),
        "ends worse than it began": worse_than_first,
        "ends worse than at an earlier iteration": (low[:, -1] > high.min(axis=1)) & ~worse_than_first,
    }
    found = [
        f"{symptom} at {listed(result.snr_db[applies])} dB" for symptom, applies in symptoms.items() if applies.any()
    ]
    if found:
        text = f"The detector {' and '.join(found)}. Try {_remedy(result.attrs)}."
        warnings.warn(text, ConvergenceWarning, stacklevel=3)


def _oscillates(errors: Floats) -> Any:
    """For each SNR, whether the errors rise and fall in turn."""
    if errors.shape[1] <= STEPS:
        return np.zeros(len(errors), bool)
    last = errors[:, -STEPS - 1 :]
    swings = np.diff(last) / np.maximum(last.mean(axis=1, keepdims=True), 1)
    in_turn = swings * (-1) ** np.arange(STEPS)
    return ((in_turn > SWING).all(axis=1) | (in_turn < -SWING).all(axis=1)) & (last.min(axis=1) >= LEAST_ERRORS)


def _remedy(attrs: Mapping[str, Any]) -> str:
    if attrs["detector"] not in DETECTORS:
        return "damping its messages, or fewer iterations"
    usual = DETECTORS[attrs["detector"]].default_damping or 0.5
    if attrs["damping"] < usual:
        remedy = f"damping={usual} (--damping)"
    else:
        remedy = f"more damping, such as {(1 + attrs['damping']) / 2:g} (--damping), with more iterations"
    return remedy if attrs["detector"] == "ep" else f"{remedy}, or detector 'ep'"
