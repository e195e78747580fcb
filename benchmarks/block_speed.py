"""Measured block error rates: what they cost. Each function without arguments yields the rows of a table."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np

import efaa
from benchmarks.blocks import PUBLISHED_ROUNDS, link_with_rounds
from efaa import Rayleigh
from efaa._coded.aiming import BatchMeans

CHANNEL = Rayleigh(64, 16)
LENGTH = 1280
EP_ITERATIONS = 10  # Sionna's default
PACKETS = 700  # at each SNR, in one of our runs
SIONNA_PACKETS = 15  # likewise
RUNS = 6
ROUNDS_PACKETS = 3000  # in one of our runs with rounds
SIONNA_BATCH = 16  # packets,
SIONNA_BATCHES = 20  # and so many of those make one of its runs


def _sionna_link() -> Callable[[float], float]:
    """A function that sends one packet, all by Sionna, and returns the share of its blocks that fail."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    from sionna.phy.mapping import Mapper
    from sionna.phy.mimo import EPDetector

    encoder, mapper = LDPC5GEncoder(LENGTH // 2, LENGTH, num_bits_per_symbol=4), Mapper("qam", 4)
    decoder, detector = LDPC5GDecoder(encoder, num_iter=50), EPDetector("bit", 4, l=EP_ITERATIONS, beta=0.9)
    rng = np.random.default_rng(0)

    def send(snr_db: float) -> float:
        noise_variance = float(efaa.noise_variance(CHANNEL, snr_db))
        h = torch.from_numpy(CHANNEL.draw(1, rng)).to(torch.complex64).expand(LENGTH // 4, -1, -1)
        bits = torch.randint(2, (CHANNEL.n_tx, encoder.k)).float()
        y = (h @ mapper(encoder(bits)).T[..., None])[..., 0]
        y += noise_variance**0.5 * torch.randn_like(y)
        covariance = (noise_variance * torch.eye(CHANNEL.n_rx, dtype=y.dtype)).expand(len(y), -1, -1)
        llr = detector(y, h, covariance).permute(1, 0, 2).reshape(CHANNEL.n_tx, LENGTH)
        return (decoder(llr) != bits).any(dim=1).float().mean().item()

    return send


def _batch_estimates(**link: Any) -> np.ndarray:
    """Spend the whole budget. Return the estimate of each batch, which the checkpoint keeps, shaped (batch, SNR)."""
    with tempfile.TemporaryDirectory() as folder, patch("efaa._coded.meter.RELATIVE_ERROR", 0):
        result = efaa.block_error_rate(checkpoint=f"{folder}/saved.npz", **link)
        with np.load(f"{folder}/saved.npz") as saved:
            batches = [BatchMeans(*saved[repr(point)][..., -1].T) for point in result.snr_db.values.tolist()]
    return np.transpose([each.predicted + each.correction for each in batches])


def blocks5g() -> Iterator[list[str]]:
    """16-QAM at 64 x 16 with the 5G code of rate 1/2 and 1,280 bits, against Sionna's detector and decoder"""
    yield ["SNR (dB)", "ours", "Sionna's", "plain packets that are as precise as one aimed packet"]
    if find_spec("sionna") is None:
        print("Not measured: Sionna is not installed.", file=sys.stderr)
        return
    points, send = np.linspace(6, 8.8, 8), _sionna_link()
    link: Any = {"modulation": "16qam", "iterations": EP_ITERATIONS, "max_vectors": PACKETS * LENGTH // 4}
    code = efaa.nr_code(LENGTH // 2, LENGTH)

    def ours(seed: int) -> np.ndarray:
        return _batch_estimates(channel=CHANNEL, snr_db=points, code=code, seed=seed, **link)

    def plain(seed: int) -> np.ndarray:
        with patch("efaa._coded.aiming.FEWEST_IN_A_FADE", LENGTH):
            return ours(seed)

    def theirs(seed: int) -> np.ndarray:
        return np.array([[send(point) for point in points] for _ in range(SIONNA_PACKETS)])

    ours(0), send(7)  # the first calls compile
    rates: dict[Any, list[Any]] = {ours: [], plain: [], theirs: []}
    seconds = dict.fromkeys(rates, 0.0)
    for seed in range(RUNS):  # they take turns, so that a busy machine slows all alike
        for job in rates:
            start = time.perf_counter()
            rates[job].append(job(seed))
            seconds[job] += time.perf_counter() - start

    # Sionna's packets are plain ones too, so their variance is that of our own plain ones, which are far more.
    aimed, sionna = np.vstack(rates[ours]), np.vstack(rates[theirs])
    savings = np.vstack(rates[plain]).var(axis=0) / aimed.var(axis=0)
    for point, our_rate, their_rate, saving in zip(points, aimed.mean(axis=0), sionna.mean(axis=0), savings):
        yield [f"{point:.1f}", f"{our_rate:.4f}", f"{their_rate:.4f}", f"{saving:.1f}"]
    each = {job: seconds[job] / (RUNS * PACKETS * len(points)) for job in (ours, plain)}
    each[theirs] = seconds[theirs] / sionna.size
    yield [
        "ms for a packet",
        f"{1e3 * each[ours]:.2f}, or {1e3 * each[plain]:.2f} plain",
        f"{1e3 * each[theirs]:.0f}",
        "",
    ]
    kernels = each[theirs] / each[plain]
    aiming = np.exp(np.log(savings).mean()) * each[plain] / each[ours]
    yield ["gain", f"{kernels:.0f} from the kernels", f"{aiming:.1f} from aiming", f"{kernels * aiming:.0f} in all"]


def _sionna_rounds(stack: np.ndarray, noise_variance: float) -> Callable[[str], np.ndarray]:
    """A function that sends some packets by Sionna, and returns the share of failed blocks after each of three rounds.

    Its argument is the rule of the last decoding. Sionna's decoder returns either beliefs or information bits, so each
    round but the last is decoded twice. That is still quicker than the three separate runs of its tutorial.
    """
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    from sionna.phy.mapping import Mapper
    from sionna.phy.mimo import MMSEPICDetector

    encoder, mapper = LDPC5GEncoder(1152, 2304, num_bits_per_symbol=4), Mapper("qam", 4)
    detector = MMSEPICDetector("bit", "maxlog", 1, "qam", 4)
    stateful = partial(LDPC5GDecoder, encoder, num_iter=12, return_state=True)
    believer = stateful(cn_update="minsum", return_infobits=False, hard_out=False)
    deciders = {"min-sum": stateful(cn_update="minsum"), "sum-product": stateful()}
    rng = np.random.default_rng(0)

    def send(last_rule: str) -> np.ndarray:
        h = torch.from_numpy(rng.choice(stack, (SIONNA_BATCH, 1))).to(torch.complex64).expand(-1, 576, -1, -1)
        bits = torch.randint(2, (SIONNA_BATCH, 4, encoder.k)).float()
        y = (h @ mapper(encoder(bits)).mT[..., None])[..., 0]
        y += noise_variance**0.5 * torch.randn_like(y)
        covariance = (noise_variance * torch.eye(16, dtype=y.dtype)).expand(*y.shape, -1)
        beliefs, messages, failed = torch.zeros(SIONNA_BATCH, 4, encoder.n), None, []
        for rounds_left in 2, 1, 0:
            prior = beliefs.reshape(SIONNA_BATCH, 4, -1, 4).transpose(1, 2)
            llr = detector(y, h, covariance, prior).transpose(1, 2).reshape(beliefs.shape)
            decided, _ = deciders[last_rule](llr, msg_v2c=messages)
            failed.append((decided != bits).any(dim=2).float().mean(dim=1).numpy())
            if rounds_left:
                beliefs, messages = believer(llr, msg_v2c=messages)
        return np.transpose(failed)

    return send


def rounds5g() -> Iterator[list[str]]:
    """The study in Sionna's tutorial on iterative detection and decoding, at 5.04 dB, by us and by Sionna"""
    yield ["", "one round", "two rounds", "three rounds", "ms for a packet"]
    if find_spec("sionna") is None:
        print("Not measured: Sionna is not installed.", file=sys.stderr)
        return
    link = link_with_rounds() | {"snr_db": 5.04, "snr_definition": "ebn0", "max_vectors": 576 * ROUNDS_PACKETS}
    unit = 4 * link["channel"]  # its entries have a mean power of 1
    send = _sionna_rounds(unit, float(efaa.noise_variance(unit, 5.04 + 10 * np.log10(2))))  # two bits in a symbol

    def ours(rounds: int, seed: int) -> np.ndarray:
        return _batch_estimates(rounds=rounds, seed=seed, **link)

    def theirs(last_rule: str, seed: int) -> np.ndarray:
        return np.vstack([send(last_rule) for _ in range(SIONNA_BATCHES)])

    jobs: dict[Any, Any] = {rounds: partial(ours, rounds) for rounds in PUBLISHED_ROUNDS}
    jobs |= {rule: partial(theirs, rule) for rule in ("min-sum", "sum-product")}
    ours(2, 0), send("min-sum")  # the first calls compile
    runs: dict[Any, list[Any]] = {name: [] for name in jobs}
    seconds = dict.fromkeys(jobs, 0.0)
    for seed in range(RUNS):  # they take turns, so that a busy machine slows all alike
        for name, job in jobs.items():
            start = time.perf_counter()
            runs[name].append(job(seed))
            seconds[name] += time.perf_counter() - start

    found = {name: np.vstack(each) for name, each in runs.items()}
    found["efaa"] = np.hstack([found[rounds] for rounds in PUBLISHED_ROUNDS])
    rates = {name: each.mean(axis=0) for name, each in found.items()}
    squares = {name: each.var(axis=0, ddof=1) / len(each) for name, each in found.items()}  # of the standard errors

    def cells(name: str) -> list[str]:
        return [f"{rate:.4f} ± {square**0.5:.4f}" for rate, square in zip(rates[name], squares[name])]

    our_seconds = np.array([seconds[rounds] for rounds in PUBLISHED_ROUNDS])
    yield ["published", *map(str, PUBLISHED_ROUNDS.values()), ""]
    yield ["efaa", *cells("efaa"), f"{1e3 * our_seconds.sum() / (RUNS * ROUNDS_PACKETS):.2f}"]
    yield ["Sionna", *cells("min-sum"), f"{1e3 * seconds['min-sum'] / len(found['min-sum']):.0f}"]
    yield ["Sionna, with sum-product last", *cells("sum-product"), ""]
    # A variance grows with its rate, so Sionna's is scaled down to our rate. Each of our three runs must then match it.
    needed = our_seconds * squares["efaa"] / (squares["min-sum"] * rates["efaa"] / rates["min-sum"])
    yield ["times as fast, at equal precision", "", "", "", f"{seconds['min-sum'] / needed.sum():.0f}"]


def blocks() -> Iterator[list[str]]:
    """The seconds and the peak memory of a process that measures the SNR for 10% of blocks (Linux)"""
    yield ["link", "code", "SNR (dB)", "seconds", "MB"]
    program = (
        "import time, efaa; channel, code, search = {}, {}, efaa.coded_threshold; start = time.perf_counter();"
        "snr_db = search(channel, code, length={}, bler=0.1, modulation='16qam'); time = time.perf_counter() - start;"
        "print(snr_db, time, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    cases = [
        ("16 × 4", "efaa.Rayleigh(16, 4)", "(3,6)", "[[3, 3]]", 1040),
        ("16 × 4", "efaa.Rayleigh(16, 4)", "5G", "efaa.nr_code(520, 1040)", 1040),
        ("100,000 draws of 16 × 4", "efaa.Rayleigh(16, 4).draw(100_000)", "(3,6)", "[[3, 3]]", 1040),
        ("16 × 4", "efaa.Rayleigh(16, 4)", "(3,6)", "[[3, 3]]", 65_536),
    ]
    efaa.block_error_rate(Rayleigh(16, 4), 0, [[3, 3]], length=1040, modulation="16qam")  # this compiles
    for link, channel, name, code, length in cases if sys.platform == "linux" else ():
        printed = subprocess.check_output([sys.executable, "-c", program.format(channel, code, length)], text=True)
        snr_db, seconds, peak = map(float, printed.split())
        yield [link, f"{name}, {length:,} bits", f"{snr_db:.2f}", f"{seconds:.1f}", f"{peak * 1024 / 1e6:.0f}"]
