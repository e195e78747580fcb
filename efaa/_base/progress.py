"""One progress bar for everything that can take long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

DELAY_SECONDS = 0.5  # quicker work shows no bar

Advance = Callable[[float], object]  # is told of each amount of work that has been done


class ProgressBar(tqdm):
    """tqdm without its monitor thread and its lock between processes, neither of which is needed here."""

    monitor_interval = 0

    def refresh(self, nolock: bool = False, lock_args: object = None) -> None:
        """Draw the bar. tqdm's own method keeps the lock if Ctrl-C lands in it, which blocks every other thread."""
        with self.get_lock():
            self.n: float = min(self.n, self.total or self.n)  # past an estimated or rounded total, tqdm would warn
            super().refresh(nolock=True)


ProgressBar.set_lock(threading.RLock())


@contextmanager
def progress_bar(wanted: bool | None, title: str, total: int | None = None, unit: str = "") -> Iterator[ProgressBar]:
    """A bar on standard error, by default only on a terminal. Its clock runs even while one step takes long."""
    if total is None:
        layout = "{desc} [{elapsed}]"
    else:
        layout = "{l_bar}{bar}{r_bar}" if unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
    bar = ProgressBar(
        desc=title,
        total=total,
        unit=unit,
        bar_format=layout,
        disable=None if wanted is None else not wanted,
        delay=0 if wanted else DELAY_SECONDS,
        leave=False,
        miniters=0,
        smoothing=0,
    )
    finished = threading.Event()

    def keep_time() -> None:
        while not finished.wait(0.25):
            bar.update(0)

    clock = threading.Thread(target=keep_time, daemon=True)
    with bar:
        if not bar.disable:
            clock.start()
        try:
            yield bar
        finally:
            finished.set()
            if clock.is_alive():
                clock.join()
