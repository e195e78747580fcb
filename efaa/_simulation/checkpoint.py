"""Checkpoints of a sweep.

Format 1 is an .npz archive. ``header`` is JSON text with the format's version, the parameters, and for each
SNR the vectors done and the errors before the latest batch. The other members are the fields of the tallies,
stacked over SNR. Only whole batches are saved, so a longer run can always continue from them.
"""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from efaa._simulation.tally import Tally

FORMAT_VERSION = 1
_FIELDS = ("histogram", "squares", "failures", "burst")


@dataclass(frozen=True)
class Progress:
    """How far one SNR has come. ``earlier_errors`` tells whether a run would have stopped sooner."""

    tally: Tally
    earlier_errors: int = 0


def save(path: Path, parameters: Mapping[str, Any], points: list[Progress]) -> None:
    """Write a new file and rename it over the old, so that a crash or a full disk leaves the old one whole."""
    header = {
        "format_version": FORMAT_VERSION,
        "parameters": parameters,
        "points": [[point.tally.vectors, point.earlier_errors] for point in points],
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


def load(path: Path, parameters: Mapping[str, Any]) -> list[Progress]:
    """Read a checkpoint, refusing one that is damaged or that belongs to other parameters."""
    advice = "It is left as it is; give another path to start afresh"
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if (version := header["format_version"]) == FORMAT_VERSION:
                    saved = dict(header["parameters"])
                    fields = zip(header["points"], *(archive[name] for name in _FIELDS), strict=True)
                    points = [Progress(Tally(done, *rest), earlier) for (done, earlier), *rest in fields]
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own
            raise ValueError(f"checkpoint {path} is damaged, or is not a checkpoint. {advice}") from error
    if version != FORMAT_VERSION:
        raise ValueError(f"checkpoint {path} has format {version}, which needs a newer efaa. {advice}")
    changes = [f"{k}={saved.get(k)!r}, not {v!r}" for k, v in parameters.items() if saved.get(k) != v]
    if changes:
        raise ValueError(f"checkpoint {path} was made with {'; '.join(changes)}. {advice}")
    return points
