"""The measurements. Each yields the rows of a table, header first."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import efaa
from benchmarks import baselines, block_speed, blocks, browser, coded, defaults, rare
from benchmarks.timing import seconds

Table = Iterator[list[str]]
SNR_DB = 9

warnings.simplefilter("ignore", efaa.ConvergenceWarning)  # some systems here are chosen for their size alone
warnings.simplefilter("ignore", efaa.ValidityWarning)


def _simulate(n: int, vectors: int, **options: Any) -> float:
    result = efaa.simulate(efaa.Rayleigh(n, n), SNR_DB, min_errors=None, max_vectors=vectors, progress=False, **options)
    return float(result.ber[0, -1])


def _python(code: str, **environment: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ | environment)


def _command(words: str, **environment: str) -> None:
    command = [sys.executable, "-m", "efaa", *words.split()]
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)


def detector() -> Table:
    """`simulate` against the plain NumPy detector, in vectors a second"""
    yield ["N", "NumPy", "efaa, one core", "efaa", "ratio"]
    for n in (4, 16, 128, 256):
        few = 2**20 // (n**2 + 32)
        jobs = [partial(baselines.numpy_detector, n, SNR_DB, few), partial(_simulate, n, 16 * few, workers=1)]
        rates = np.array([1, 16, 48]) * few / seconds(*jobs, partial(_simulate, n, 48 * few))
        yield [str(n), *(f"{rate:,.0f}" for rate in rates), f"{rates[2] / rates[0]:.0f}"]


def sionna() -> Table:
    """`simulate` against Sionna's `EPDetector` with 10 iterations, in vectors a second"""
    yield ["N", "efaa's detector", "Sionna", "its BER", "efaa", "its BER", "ratio"]
    if find_spec("sionna") is None:
        print("Not measured: Sionna is not installed.", file=sys.stderr)
        return
    for n, few, many, name, iterations in [
        (128, 64, 2048, "bp", 20),
        (4, 16384, 131072, "ep", 10),
        (8, 16384, 32768, "ep", 10),
        (16, 8192, 8192, "ep", 10),
        (128, 64, 128, "ep", 10),
    ]:
        theirs = partial(baselines.sionna_detector, n, SNR_DB)
        ours = partial(_simulate, n, detector=name, iterations=iterations)
        slow, fast = np.array([few, many]) / seconds(partial(theirs, few), partial(ours, many))
        cells = [f"{slow:,.0f}", f"{theirs(16 * few):.4f}", f"{fast:,.0f}", f"{ours(16 * many):.4f}"]
        yield [str(n), f"`{name}`, {iterations} iterations", *cells, f"{fast / slow:.1f}"]


def kbest() -> Table:
    """Sionna's `KBestDetector` as the book plugs it in, against `ml`, at 4 x 4"""
    yield ["function", "SNR (dB)", "K-best", "`ml`"]
    if find_spec("sionna") is None:
        print("Not measured: Sionna is not installed.", file=sys.stderr)
        return
    channel, theirs = efaa.Rayleigh(4, 4), baselines.from_page("with-sionna", "KBestDetector")["k_best"]
    for function, snr_db in (efaa.simulate, 10), (efaa.simulate_rare, 26):
        results = [function(channel, snr_db, detector=each, workers=1, progress=False) for each in (theirs, "ml")]
        cells = [f"{r.ber.item():.2e} ({r.ber_low.item():.2e} to {r.ber_high.item():.2e})" for r in results]
        yield [f"`{function.__name__}`", str(snr_db), *cells]


def recursion() -> Table:
    """`predict` against the plain NumPy and SciPy recursion, for 8 matrices, N = 256 and 40 iterations"""
    yield ["NumPy (s)", "efaa (s)", "largest difference", "ratio"]
    channel = efaa.Rayleigh(256, 256)
    plain = partial(baselines.numpy_recursion, channel, SNR_DB, 8, 40)
    ours = partial(efaa.predict, channel, SNR_DB, iterations=40, draws=8, method="efaa", spot_check=False)
    slow, fast = seconds(plain, ours)
    difference = np.abs(ours()[["ami", "ber"]].to_array().values[:, 0] - plain()).max()
    yield [f"{slow:.2f}", f"{fast:.3f}", f"{difference:.0e}", f"{slow / fast:.0f}"]


def answers() -> Table:
    """Seconds for a whole command that measures its answer"""
    yield ["command", "seconds"]
    for words in [
        "predict --antennas 128x32 --snr-db 0:2:12",
        "predict --antennas 128x32 --snr-db 6:2:18",
        "predict --antennas 128x32 --snr-db 0:2:12 --method mmse",
        "design --antennas 128x32 --ber 1e-3",
        "design --antennas 128x32 --ber 1e-5",
        "design --antennas 128x32 --ber 1e-9",
        "design --antennas 8x4 --ber 1e-3",
    ]:
        (time,) = seconds(partial(_command, words))
        yield [f"`efaa {words}`", f"{time:.1f}"]


def edges() -> Table:
    """Nanoseconds per edge of the real form and iteration, on one core and end to end"""
    yield ["N", "edges", "QPSK", "16-QAM", "64-QAM"]
    for n in (4, 16, 128, 256, 810, 2560):
        cells = []
        for modulation, work in [("qpsk", 2**23), ("16qam", 2**19), ("64qam", 2**19)]:
            vectors = max(work // n**2, 1)
            (time,) = seconds(partial(_simulate, n, vectors, modulation=modulation, workers=1))
            cells.append(f"{1e9 * time / (vectors * 20 * 4 * n**2):.2f}")
        yield [str(n), f"{4 * n**2:,}", *cells]


def working() -> Table:
    """Vectors a second at 128 x 32, on one core: where most vectors fail, and where few do"""
    yield ["modulation", "at 9 dB", "at 24 dB", "at 45 dB"]
    for modulation in ("qpsk", "16qam", "64qam", "256qam"):
        options: Any = {
            "modulation": modulation,
            "min_errors": None,
            "max_vectors": 128,
            "workers": 1,
            "progress": False,
        }
        times = seconds(*(partial(efaa.simulate, efaa.Rayleigh(128, 32), snr, **options) for snr in (9, 24, 45)))
        yield [modulation, *(f"{128 / time:,.0f}" for time in times)]


def memory() -> Table:
    """Peak memory of a process that simulates 256 x 256 (Linux)"""
    yield ["function", "vectors", "MB"]
    code = (
        "import efaa; efaa.{}(efaa.Rayleigh(256, 256), {}, max_vectors={}, progress=False);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    calls = [("simulate", 100), ("simulate", 10_000), ("simulate_rare", 20_000)]
    for function, vectors in calls if sys.platform == "linux" else ():
        peak = _python(code.format(function, 15, vectors), PYTHONWARNINGS="ignore")
        yield [f"`{function}`", f"{vectors:,}", f"{int(peak) * 1024 / 1e6:.0f}"]


def start() -> Table:
    """Seconds for a command with an empty cache of compiled code, and then again"""
    yield ["command", "first", "later"]
    compileall.compile_dir(Path(efaa.__file__).parent, quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as scratch:

        def run_afresh(words: str) -> None:
            _command(words, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=scratch))

        for flags in "", " --modulation 16qam", " --method ep":
            words = f"predict --antennas 16x16 --snr-db 9{flags}"
            first, later = seconds(partial(run_afresh, words), partial(_command, words))
            yield [f"`efaa {words}`", f"{first:.2f}", f"{later:.2f}"]


QUICK = (
    detector, sionna, kbest, recursion, answers, coded.coded, block_speed.blocks, blocks.published,
    edges, working, memory, start,
)  # fmt: skip
LONG = (
    rare.savings, rare.coverage, rare.floors, rare.agreement, defaults.defaults, coded.thresholds, coded.coded5g,
    blocks.decoders, blocks.intervals, block_speed.blocks5g, block_speed.rounds5g, browser.browser,
)  # fmt: skip
TABLES = {table.__name__: table for table in (*QUICK, *LONG)}
