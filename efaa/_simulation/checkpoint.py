"""Checkpoints of a sweep.

Format 3 is an .npz archive. ``header`` is JSON text with the format's version, the parameters, the fingerprint of
the draws, NumPy's version, and the identity of a detector given as a ``function``. For each SNR it lists the vectors
done and how far they had come before the latest batch (``points``), the errors at each place in a vector
(``bit_errors``), and the ``batches`` and ``suspects`` of splitting. The other members are the fields of the tallies,
stacked over SNR. Only whole batches of vectors are saved, so a longer run can always continue from them.

Format 2 has no ``function``, ``batches`` or ``suspects``, and need not have ``bit_errors``. It lists ``runs`` of
splitting without their searches, and format 3 carries those along until ``old_runs.py`` has sorted them. Format 1 also
lacks those, the fingerprint and NumPy's version.
"""

import errno
import json
import os
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from efaa._simulation.experiment import fingerprint
from efaa._simulation.identity import Identity, identity_of
from efaa._simulation.limits import Limits, Precision
from efaa._simulation.own_detector import OwnDetector
from efaa._simulation.plan import Plan
from efaa._simulation.tally import Tally

FORMAT_VERSION = 3
FORMAT_1_DRAWS = "803ce5253ce7b467"  # the fingerprint of the release that wrote format 1, with its pinned NumPy
SAVE_SECONDS = 2.0
_FIELDS = ("histogram", "squares", "failures", "burst")
_ADVICE = "It is left as it is; give another path to start afresh"


@dataclass(frozen=True)
class Progress:
    """How far one SNR has come. ``earlier`` tells whether a run would have stopped sooner."""

    tally: Tally
    earlier: float = 0
    batches: Sequence[Any] = ()  # of runs of splitting, each made of lists and numbers
    suspects: list[list[int]] | None = None  # None unless every combination of matrix and symbols was tried
    runs: Sequence[Any] = ()  # of splitting, from format 2


class Checkpoint:
    """The progress at each SNR. With a path, it starts from that file, and keeps it current within a ``with``."""

    def __init__(self, path: str | os.PathLike[str] | None, plan: Plan, limits: Limits | Precision) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None; got {path!r}")
        self._path = None if path is None else Path(path).expanduser().resolve()
        self._parameters, self._saved_at = plan.attrs | {"snr_db": plan.snr_db.tolist()}, 0.0
        detector, width = plan.experiment.detector, plan.experiment.width
        self._function = identity_of(detector.function) if self._path and isinstance(detector, OwnDetector) else None
        if self._path and self._path.exists():
            self.points, saved_function = _read(self._path, self._parameters)
            _refuse_if_past(self._path, self.points, limits)
            if self._function:
                self._function = _compare_functions(self._path, saved_function, self._function)
        else:
            self.points = [Progress(Tally.empty(detector.iterations, width)) for _ in plan.snr_db]

    def __enter__(self) -> "Checkpoint":
        self._save()  # an unwritable path fails now, not after the work
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def update(self, point: int, **changes: Any) -> None:
        """Change the progress at SNR number ``point``, and save it if a save is due."""
        self.points[point] = replace(self.points[point], **changes)
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self._save()
            self._saved_at = time.monotonic()

    def _save(self) -> None:
        if self._path:
            _write(self._path, self._parameters, self._function, self.points)


def _write(path: Path, parameters: Mapping[str, Any], function: Identity | None, points: list[Progress]) -> None:
    """Write a new file and rename it over the old, so that a crash or a full disk leaves the old one whole."""
    header = {
        "format_version": FORMAT_VERSION,
        "parameters": parameters,
        "draws": fingerprint(),
        "numpy_version": np.__version__,
        "function": function,
        "points": [[point.tally.vectors, point.earlier] for point in points],
        "batches": [point.batches for point in points],
        "suspects": [point.suspects for point in points],
        "runs": [point.runs for point in points],
        "bit_errors": [None if point.tally.bit_errors is None else point.tally.bit_errors.tolist() for point in points],
    }
    arrays: dict[str, Any] = {name: [getattr(point.tally, name) for point in points] for name in _FIELDS}
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
            with open(Path(folder, "partial"), "wb") as file:
                np.savez_compressed(file, header=json.dumps(header), **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(file.name, path)
    except OSError as error:
        message = f"cannot write checkpoint {path}: {error.strerror}; what was saved before is unchanged"
        raise OSError(error.errno, message) from None


def _read(path: Path, parameters: Mapping[str, Any]) -> tuple[list[Progress], Identity | None]:
    """Read a checkpoint, refusing one that is damaged or that belongs to other parameters."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"checkpoint {path} is a directory; name a file")
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if (version := header["format_version"]) in range(1, FORMAT_VERSION + 1):
                    saved = dict(header["parameters"])
                    points = _points(header, archive)
                    function = Identity(*header["function"]) if header.get("function") else None
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own
            raise ValueError(f"checkpoint {path} is damaged, or is not a checkpoint. {_ADVICE}") from error
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"checkpoint {path} has format {version}, which needs a newer efaa. {_ADVICE}")
    if ("estimator" in saved) != ("estimator" in parameters):
        maker = "simulate_rare (--rare)" if "estimator" in saved else "simulate (without --rare)"
        raise ValueError(f"checkpoint {path} was made by {maker}. {_ADVICE}")
    changes = [f"{k}={saved.get(k)!r}, not {v!r}" for k, v in parameters.items() if saved.get(k) != v]
    if changes:
        raise ValueError(f"checkpoint {path} was made with {'; '.join(changes)}. {_ADVICE}")
    if version == 1 and fingerprint() != FORMAT_1_DRAWS:  # only a guess, so no reason to refuse
        doubt = f"may come from other random draws than NumPy {np.__version__} gives here"
        warnings.warn(f"checkpoint {path} {doubt}, so the counts may differ from an unbroken run's", stacklevel=6)
    if version > 1 and fingerprint() != header.get("draws"):
        raise ValueError(
            f"checkpoint {path} comes from other random draws than ours: it was made with NumPy "
            f"{header.get('numpy_version')}, and this is {np.__version__}. Resume it where it was made. {_ADVICE}"
        )
    return points, function


def _points(header: Mapping[str, Any], archive: Mapping[str, Any]) -> list[Progress]:
    points, stacked = [], {name: archive[name] for name in _FIELDS}
    for k, (vectors, earlier) in enumerate(header["points"]):
        optional = {name: header[name][k] for name in ("batches", "suspects", "runs") if name in header}
        errors = header["bit_errors"][k] if "bit_errors" in header else None
        arrays = {name: values[k] for name, values in stacked.items()}
        tally = Tally(vectors, **arrays, bit_errors=None if errors is None else np.array(errors))
        points.append(Progress(tally, earlier, **optional))
    return points


def _compare_functions(path: Path, saved: Identity | None, given: Identity) -> Identity:
    """Refuse an edited function, and warn of one that is not proved the same. Return what to record from now on."""
    if saved and saved.python == given.python and saved.code != given.code:
        raise ValueError(f"checkpoint {path} was made before the detector's code or constants were edited. {_ADVICE}")
    if saved == given and given.data is not None:
        return given
    warnings.warn(
        f"checkpoint {path} cannot be proved to come from this very detector, though both answer a trial alike. "
        "If you have changed the function or anything that it uses, give another path, or old errors will be counted",
        stacklevel=6,
    )
    return given._replace(data=None)  # the counts may now be a mixture, so the doubt stays


def _refuse_if_past(path: Path, points: list[Progress], limits: Limits | Precision) -> None:
    """Refuse progress that an unbroken run with these limits would never have made."""
    if any(point.tally.vectors > limits.max_vectors or limits.enough(point.earlier) for point in points):
        asked = " or ".join(f"{name}={value}" for name, value in reversed(limits.attrs.items()))
        raise ValueError(
            f"checkpoint {path} has gone past {asked}. "
            "It is left as it is; ask for as much as before, or give another path"
        )
