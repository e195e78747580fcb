"""The arguments that ``simulate`` and ``simulate_rare`` share, checked."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from efaa._base import checks as check
from efaa._base.checks import Floats
from efaa._detectors.detect import choose_detector
from efaa._link.channels import Ensemble, Rayleigh, snr_definition_named
from efaa._link.constellations import constellation
from efaa._simulation.experiment import Experiment
from efaa._simulation.own_detector import DetectorFunction, own_detector

MAX_TALLIES = 10**6  # SNRs times iterations; the tally of each takes 2 kB


@dataclass(frozen=True)
class Plan:
    """An experiment, the SNRs at which to run it, and what a stored result says about them."""

    experiment: Experiment
    snr_db: Floats
    noise_variances: Floats
    attrs: dict[str, Any]

    @classmethod
    def checked(
        cls,
        channel: Rayleigh | ArrayLike,
        snr_db: ArrayLike,
        detector: str | DetectorFunction,
        snr_definition: str,
        seed: int,
        **settings: Any,
    ) -> "Plan":
        """``settings`` are those of the detector: ``modulation``, ``iterations`` and ``damping``."""
        ensemble, points, seed = Ensemble(channel), check.snr_points(snr_db), check.integer("seed", seed, 0)
        snr_definition = snr_definition_named(snr_definition)
        noises = ensemble.noise_variance(points, constellation(settings["modulation"]), snr_definition)
        chosen = (
            own_detector(detector, ensemble, noises, **settings)
            if callable(detector)
            else choose_detector(detector, ensemble, **settings)
        )
        check.sweep_size(len(points), chosen.iterations, MAX_TALLIES)
        attrs = ensemble.attrs | chosen.attrs | {"snr_definition": snr_definition, "seed": seed}
        return cls(Experiment(ensemble, chosen, seed), points, noises, attrs)
