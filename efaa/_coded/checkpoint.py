"""The checkpoint of a measurement of block errors. It is a file of the same format version as a sweep's."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from efaa._base import Attrs, Floats
from efaa._coded.aiming import BatchMeans, PacketSimulator
from efaa._simulation.checkpoint import Checkpoint
from efaa._simulation.workers import Workers


class BlockCheckpoint(Checkpoint):
    """The ``BatchMeans`` of every batch so far, in an array for each SNR, which is named after that SNR.

    A measurement adds them up in order until it has enough. So any question resumes exactly, whatever was asked before.
    """

    def __init__(self, path: Path | None, simulator: PacketSimulator) -> None:
        self.batches: dict[float, list[Floats]] = defaultdict(list)
        own = {"estimator": "blocks", "batch_size": simulator.batch_size}
        super().__init__(path, simulator.detector, simulator.attrs | own)

    def check_same_detector(self, workers: Workers) -> None:
        """A user's function must give the saved batches again. If its digest is the same, a few of them will do."""
        if self.digest is None:
            return
        for snr_db, saved in self.batches.items():
            numbers = range(len(saved))
            if self.has_same_digest:
                first_to_fail = next((k for k in numbers if BatchMeans(*saved[k]).failed.any()), 0)
                numbers = numbers[first_to_fail : first_to_fail + 2]
            again = workers.in_order(PacketSimulator.run, [snr_db], numbers)
            for k, means in zip(numbers, again):
                if not np.allclose(means, saved[k], atol=1e-6):
                    self.refuse_edited_detector()

    def _contents(self) -> tuple[Attrs, Attrs]:
        return {}, {repr(snr_db): batches for snr_db, batches in self.batches.items()}

    def _restore(self, header: Attrs, arrays: Attrs) -> None:
        del arrays["header"]
        for name, batches in arrays.items():
            self.batches[float(name)] = list(batches)
