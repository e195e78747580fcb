"""Checkpoints of a sweep.

Format 2 is an .npz archive. ``header`` is JSON text with the format's version, the parameters, the fingerprint of
the draws, NumPy's version, and for each SNR the vectors done and how far they had come before the latest batch. For
``simulate_rare`` it also lists each SNR's finished splitting ``runs``. ``bit_errors`` lists each SNR's errors at each
place in a vector; it is optional, and efaa 0.2.0 neither writes nor needs it. The other members are the fields of
the tallies, stacked over SNR. Only whole batches are saved, so a longer run can always continue from them. Format 1
lacks the fingerprint and NumPy's version.
"""

import errno
import json
import os
import tempfile
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from efaa._simulation.experiment import fingerprint
from efaa._simulation.limits import Limits, Precision
from efaa._simulation.tally import Tally

FORMAT_VERSION = 2
FORMAT_1_DRAWS = "803ce5253ce7b467"  # the fingerprint of the release that wrote format 1, with its pinned NumPy
SAVE_SECONDS = 2.0
_FIELDS = ("histogram", "squares", "failures", "burst")


@dataclass(frozen=True)
class Progress:
    """How far one SNR has come. ``earlier`` tells whether a run would have stopped sooner."""

    tally: Tally
    earlier: float = 0
    runs: tuple[Any, ...] = ()  # of splitting, each made of lists and numbers


class Checkpoint:
    """The progress at each SNR. With a path, it starts from that file, and keeps it current within a ``with``."""

    def __init__(
        self, path: str | os.PathLike[str] | None, parameters: Mapping[str, Any], limits: Limits | Precision, width: int
    ) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None; got {path!r}")
        self._path = None if path is None else Path(path).expanduser().resolve()
        self._parameters, self._saved_at = parameters, 0.0
        if self._path and self._path.exists():
            self.points = _read(self._path, parameters)
            _refuse_if_past(self._path, self.points, limits)
        else:
            self.points = [Progress(Tally.empty(parameters["iterations"], width)) for _ in parameters["snr_db"]]

    def __enter__(self) -> "Checkpoint":
        self._save()  # an unwritable path fails now, not after the work
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def record(self, point: int, progress: Progress) -> None:
        """Note the progress at SNR number ``point``, and save it if a save is due."""
        self.points[point] = progress
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self._save()
            self._saved_at = time.monotonic()

    def _save(self) -> None:
        if self._path:
            _write(self._path, self._parameters, self.points)


def _write(path: Path, parameters: Mapping[str, Any], points: list[Progress]) -> None:
    """Write a new file and rename it over the old, so that a crash or a full disk leaves the old one whole."""
    header = {
        "format_version": FORMAT_VERSION,
        "parameters": parameters,
        "draws": fingerprint(),
        "numpy_version": np.__version__,
        "points": [[point.tally.vectors, point.earlier] for point in points],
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


def _read(path: Path, parameters: Mapping[str, Any]) -> list[Progress]:
    """Read a checkpoint, refusing one that is damaged or that belongs to other parameters."""
    advice = "It is left as it is; give another path to start afresh"
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"checkpoint {path} is a directory; name a file")
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if (version := header["format_version"]) in (1, FORMAT_VERSION):
                    saved = dict(header["parameters"])
                    points = _points(header, archive)
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own
            raise ValueError(f"checkpoint {path} is damaged, or is not a checkpoint. {advice}") from error
    if version not in (1, FORMAT_VERSION):
        raise ValueError(f"checkpoint {path} has format {version}, which needs a newer efaa. {advice}")
    if ("estimator" in saved) != ("estimator" in parameters):
        maker = "simulate_rare (--rare)" if "estimator" in saved else "simulate (without --rare)"
        raise ValueError(f"checkpoint {path} was made by {maker}. {advice}")
    changes = [f"{k}={saved.get(k)!r}, not {v!r}" for k, v in parameters.items() if saved.get(k) != v]
    if changes:
        raise ValueError(f"checkpoint {path} was made with {'; '.join(changes)}. {advice}")
    if version == 1 and fingerprint() != FORMAT_1_DRAWS:  # only a guess, so no reason to refuse
        doubt = f"may come from other random draws than NumPy {np.__version__} gives here"
        warnings.warn(f"checkpoint {path} {doubt}, so the counts may differ from an unbroken run's", stacklevel=6)
    if version > 1 and fingerprint() != header.get("draws"):
        raise ValueError(
            f"checkpoint {path} comes from other random draws than ours: it was made with NumPy "
            f"{header.get('numpy_version')}, and this is {np.__version__}. Resume it where it was made. {advice}"
        )
    return points


def _points(header: Mapping[str, Any], archive: Mapping[str, Any]) -> list[Progress]:
    points = []
    stacked = [archive[name] for name in _FIELDS]
    all_runs = header.get("runs", [[]] * len(header["points"]))
    by_bit = header.get("bit_errors", [None] * len(header["points"]))
    for (vectors, earlier), runs, errors, *arrays in zip(header["points"], all_runs, by_bit, *stacked, strict=True):
        tally = Tally(vectors, **dict(zip(_FIELDS, arrays)), bit_errors=None if errors is None else np.array(errors))
        points.append(Progress(tally, earlier, tuple(runs)))
    return points


def _refuse_if_past(path: Path, points: list[Progress], limits: Limits | Precision) -> None:
    """Refuse progress that an unbroken run with these limits would never have made."""
    if any(point.tally.vectors > limits.max_vectors or limits.enough(point.earlier) for point in points):
        asked = " or ".join(f"{name}={value}" for name, value in reversed(limits.attrs.items()))
        raise ValueError(
            f"checkpoint {path} has gone past {asked}. "
            "It is left as it is; ask for as much as before, or give another path"
        )
