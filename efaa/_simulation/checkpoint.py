"""Checkpoints of a sweep.

Format 5 is an .npz archive. ``header`` is JSON text with the format's version, the parameters, the fingerprint of
the draws, NumPy's version, and the ``digest`` of a detector that is given as a function. For each SNR it lists the
vectors done and how far they had come before the latest batch (``points``), the errors at each place in a vector
(``bit_errors``), the first vectors that ``failed``, and the ``batches`` and ``suspects`` of splitting. The other
members are the fields of the tallies, stacked over SNR. Only whole batches of vectors are saved, so a longer run can
always continue from them. A checkpoint of block errors has the same first five entries in its header. The rest of it is
described in ``_coded/checkpoint.py``.

Formats 4 and 3 have no ``digest`` or ``failed``. Format 2 also has no ``batches`` or ``suspects``, and need not have
``bit_errors``. It lists ``runs`` of splitting without their searches, and later formats carry those along until
``old_runs.py`` has sorted them. Format 1 also lacks those, the fingerprint and NumPy's version. A file that continues
one without ``bit_errors`` has null there, or fewer than its histogram holds.
"""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from efaa._base import Attrs, InputError, warn
from efaa._base.saving import written_whole
from efaa._detectors.interface import Detector
from efaa._simulation.identity import digest_of
from efaa._simulation.own_detector import OwnDetector
from efaa._simulation.simulator import fingerprint
from efaa._simulation.tally import Tally

FORMAT_VERSION = 5
FORMAT_1_DRAWS = "803ce5253ce7b467"  # the fingerprint of the release that wrote format 1, with its pinned NumPy
SAVE_SECONDS = 2.0
_ARRAYS = ("histogram", "squares", "failures", "burst")
_OF_SPLITTING = ("batches", "suspects", "runs")
_MAKERS = {
    None: "simulate (without --rare)",
    "splitting": "simulate_rare (--rare)",
    "blocks": "block_error_rate or coded_threshold (--rate or --code)",
}
ADVICE = "It is left as it is; give another path to start afresh"


@dataclass
class SavedPoint:
    """How far one SNR has come. ``earlier`` tells whether a run would have stopped sooner."""

    tally: Tally
    earlier: float = 0
    batches: Sequence[Any] = ()  # of runs of splitting, each made of lists and numbers
    suspects: list[list[int]] | None = None  # None unless every combination of matrix and symbols was tried
    runs: Sequence[Any] = ()  # of splitting, from format 2


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Keep other runs from this checkpoint. The system holds the lock, and drops it even if we are killed."""
    if path is None:
        yield
        return
    from filelock import FileLock, Timeout  # it is slow to import

    if path.is_dir():
        raise InputError(f"checkpoint {path} is a directory; name a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write checkpoint {path}, as its folder does not exist")
    lock_file = path.with_name(f".{path.name}.lock")
    try:
        held = FileLock(lock_file).acquire(blocking=False)
    except Timeout:
        advice = "Let that run end, or stop it, or give another path"
        raise InputError(f"checkpoint {path} is in use by another run, which may be suspended. {advice}") from None
    with held:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows lets go of the file only with the lock
                lock_file.unlink()


class Checkpoint(ABC):
    """Work that has been done. With a path, it starts from that file, and keeps it current within a ``with``."""

    def __init__(self, path: Path | None, detector: Detector, parameters: Attrs) -> None:
        self.path = path
        self.digest: str | None = None  # of a detector that is given as a function
        self.has_same_digest: bool | None = None  # as the one that made the file; None if that has no digest
        self._parameters = parameters
        self._saved_at = 0.0
        if path is None:
            return
        self._draws = fingerprint()
        if isinstance(detector, OwnDetector):
            self.digest = digest_of(detector.function)
        if path.exists():
            self._read(path)

    @abstractmethod
    def _contents(self) -> tuple[Attrs, Attrs]:
        """The work, as entries of the header and as arrays."""

    @abstractmethod
    def _restore(self, header: Attrs, arrays: Attrs) -> None:
        """Take up the work that ``_contents`` gave, in this release or an earlier one."""

    def __enter__(self) -> None:
        self._save()  # an unwritable path fails now, not after the work

    def __exit__(self, *_: object) -> None:
        self._save()

    def refuse_edited_detector(self) -> NoReturn:
        """Say that a user's function does not repeat the saved work."""
        cause = "was made before the detector was edited, since this one does not repeat its errors"
        raise InputError(f"checkpoint {self.path} {cause}. {ADVICE}")

    def save_if_due(self) -> None:
        """Save the work, unless that was done a moment ago."""
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self._save()
            self._saved_at = time.monotonic()

    def _check_same_sweep(self, header: Attrs) -> None:
        """Refuse a file that belongs to other parameters, or to other random draws."""
        name = f"checkpoint {self.path}"
        version = header["format_version"]
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"{name} has format {version}, which needs a newer efaa. {ADVICE}")
        saved = header["parameters"]
        estimator = saved.get("estimator")
        if estimator != self._parameters.get("estimator"):
            raise InputError(f"{name} was made by {_MAKERS[estimator]}. {ADVICE}")
        ours = {"pilots": None} | self._parameters  # a known channel has no such entry
        changes = [f"{k}={saved.get(k)!r}, not {v!r}" for k, v in ours.items() if saved.get(k) != v]
        if changes:
            raise InputError(f"{name} was made with {'; '.join(changes)}. {ADVICE}")
        if self._draws == header.get("draws", FORMAT_1_DRAWS):
            return
        if version > 1:
            raise InputError(
                f"{name} comes from other random draws than ours: it was made with NumPy "
                f"{header.get('numpy_version')}, and this is {np.__version__}. Resume it where it was made. {ADVICE}"
            )
        cause = f"may come from other random draws than NumPy {np.__version__} gives here"
        warn(f"{name} {cause}, so the counts may differ from an unbroken run's")  # a guess is no reason to refuse

    def _save(self) -> None:
        if self.path is None:
            return
        header, arrays = self._contents()
        header |= {
            "format_version": FORMAT_VERSION,
            "parameters": self._parameters,
            "draws": self._draws,
            "numpy_version": np.__version__,
            "digest": self.digest,
        }
        with written_whole(self.path) as draft, open(draft, "wb") as file:
            np.savez_compressed(file, header=json.dumps(header, default=np.ndarray.tolist), **arrays)

    def _read(self, path: Path) -> None:
        """Read a checkpoint of any format so far. A damaged file is refused."""
        with open(path, "rb") as file:
            try:
                archive = np.load(file)  # which unpickles nothing
                header = json.loads(archive["header"].item())
                self._check_same_sweep(header)
                self._restore(header, dict(archive))
            except (InputError, Warning):
                raise
            except Exception as error:  # zipfile, zlib, json and NumPy each have their own
                raise InputError(f"checkpoint {path} is damaged, or is not a checkpoint. {ADVICE}") from error
        if "digest" in header:
            self.has_same_digest = self.digest != "" and self.digest == header["digest"]


class SweepCheckpoint(Checkpoint):
    """The progress of a count of bit errors at each SNR."""

    def __init__(self, path: Path | None, detector: Detector, parameters: Attrs, points: list[SavedPoint]) -> None:
        self.points = points
        super().__init__(path, detector, parameters)

    def _contents(self) -> tuple[Attrs, Attrs]:
        tallies = [point.tally for point in self.points]
        header = {name: [getattr(point, name) for point in self.points] for name in _OF_SPLITTING}
        header["points"] = [[point.tally.vectors, point.earlier] for point in self.points]
        header["bit_errors"] = [tally.bit_errors for tally in tallies]
        header["failed"] = [tally.failed for tally in tallies]
        return header, {name: [getattr(tally, name) for tally in tallies] for name in _ARRAYS}

    def _restore(self, header: Attrs, arrays: Attrs) -> None:
        for k, (vectors, earlier) in enumerate(header["points"]):
            counts = {name: arrays[name][k] for name in _ARRAYS}
            for name in "bit_errors", "failed":
                if name in header and header[name][k]:
                    counts[name] = np.array(header[name][k])
            tally = replace(self.points[k].tally, vectors=vectors, **counts)
            splitting = {name: header[name][k] for name in _OF_SPLITTING if name in header}
            self.points[k] = SavedPoint(tally, earlier, **splitting)
