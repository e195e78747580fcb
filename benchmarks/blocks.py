"""`block_error_rate` against real decoders. Each function without arguments yields the rows of a table."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

import efaa
from benchmarks.coded import predicted_threshold
from benchmarks.ldpc import RandomCode, simulated_bler
from benchmarks.timing import seconds

CODES: dict[str, tuple[Any, list[int]]] = {  # the base matrix, and its punctured columns
    "(3,6)": ([[3, 3]], []),
    "(3,12)": ([[3, 3, 3, 3]], []),
    "AR4JA": ([[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]], [4]),
}
LENGTHS, TARGETS = (600, 2400, 8000), (0.1, 0.01)


@cache
def _code(name: str, length: int) -> RandomCode:
    return RandomCode(CODES[name][0], length, CODES[name][1])


def _predicted(channel: Any, name: str, length: int, target: float, **options: Any) -> tuple[float, bool]:
    base, punctured = CODES[name]
    return predicted_threshold(channel, base, bler=target, length=length, punctured=punctured, **options)


def decoders() -> Iterator[list[str]]:
    """The SNR in dB on the plain Gaussian channel, predicted / simulated"""
    yield ["code", "bits", "half fail", "10% fail", "1% fail"]
    rng = np.random.default_rng(0)
    for name, length in product(CODES, LENGTHS):
        predicted = [_predicted([[1]], name, length, target)[0] for target in (0.5, *TARGETS)]
        points, blocks = np.linspace(predicted[0] - 0.15, predicted[-1] + 0.2, 6), 6_000_000 // length + 1000
        variances = 4 * 10 ** (points / 10)  # of the LLRs of QPSK
        rates = [_code(name, length).fails(rng.normal(v / 2, v**0.5, (blocks, length))).mean() for v in variances]
        scores = np.maximum.accumulate(-ndtri(np.clip(rates, 1e-4, 1 - 1e-4)))
        simulated = np.interp(-ndtri([0.5, *TARGETS]), scores, points, left=np.nan, right=np.nan)
        yield [name, str(length), *(f"{ours:.2f} / {true:.2f}" for ours, true in zip(predicted, simulated))]


class UnseenFamilies:
    """Kinds of channel that played no part in the design of the prediction or its check. Each method is one."""

    def __init__(self, shape: tuple[int, int, int], rng: np.random.Generator) -> None:
        self.shape, self.rng = shape, rng

    def circular_array(self) -> np.ndarray:
        """Antennas on a circle, half a wavelength apart. Each user arrives by ten paths within a sector."""
        draws, n_rx, n_tx = self.shape
        angles = self.rng.uniform(0, 2 * np.pi, (draws, 1, n_tx, 1)) + self.rng.uniform(0, 1, (draws, 1, n_tx, 10))
        places = 2 * np.pi * np.arange(n_rx)[:, None, None] / n_rx
        return (np.exp(0.5j * n_rx * np.cos(angles - places)) * self._gaussian(draws, 1, n_tx, 10)).sum(axis=3)

    def coupled_antennas(self) -> np.ndarray:
        """Each receive antenna also picks up its neighbours."""
        n_rx = self.shape[1]
        return (np.eye(n_rx) + (0.25 - 0.2j) * (np.eye(n_rx, k=1) + np.eye(n_rx, k=-1))) @ self._gaussian(*self.shape)

    def blocked_paths(self) -> np.ndarray:
        """A third of the gains are 20 dB weaker."""
        return self._gaussian(*self.shape) * np.where(self.rng.random(self.shape) < 1 / 3, 0.1, 1)

    def nakagami(self) -> np.ndarray:
        """Fading that is milder than Rayleigh's, with users up to 6 dB apart."""
        phases = np.exp(2j * np.pi * self.rng.random(self.shape))
        return self.rng.gamma(3, size=self.shape) ** 0.5 * phases * np.geomspace(1, 0.5, self.shape[2])

    def moving_users(self) -> np.ndarray:
        """Each four draws follow one channel in time."""
        draws, n_rx, n_tx = self.shape
        steps = self._gaussian(draws // 4, 4, n_rx, n_tx) * np.reshape([1, 0.5, 0.5, 0.5], (4, 1, 1))
        return steps.cumsum(axis=1).reshape(self.shape)

    def _gaussian(self, *shape: int) -> np.ndarray:
        return self.rng.normal(size=(*shape, 2)) @ [1, 1j]


def _case(family: str, length: int, target: float, rng: np.random.Generator) -> tuple[bool, bool]:
    """Whether the answer for one random system is good, and whether it is doubted."""
    n_rx, n_tx = [(4, 2), (4, 4), (8, 4), (16, 4), (16, 8)][rng.integers(5)]
    name, codeword = str(rng.choice(list(CODES))), str(rng.choice(["stream", "stream", "shared"]))
    fades, iterations = 4 if family == "moving_users" else 1, int(rng.choice([20, 20, 20, 1]))
    packets = round((150 if target > 0.05 else 40) / target / (n_tx if codeword == "stream" else 1))
    stack = getattr(UnseenFamilies((packets * fades, n_rx, n_tx), rng), family)()
    options: Any = {"codeword": codeword, "fades": fades, "iterations": iterations}
    options["modulation"] = rng.choice(["qpsk", "16qam", "64qam"])
    snr_db, is_doubted = _predicted(stack, name, length, target, **options)

    def excess(snr_db: float) -> float:
        code, repeats = _code(name, length), max(2400 // length, 1)
        return simulated_bler(stack, snr_db, code, repeats=repeats, detector="ep", **options).mean() / target - 1

    there = excess(snr_db)
    return abs(there) <= 0.25 or there * excess(snr_db + 0.3 * np.sign(there)) <= 0, is_doubted


def blocks() -> Iterator[list[str]]:
    """`coded_threshold(bler=...)` against decoded blocks. A good answer is within 0.3 dB or a quarter of the target"""
    yield ["family", "wrong, and not doubted", "good, but doubted"]
    rng = np.random.default_rng(1)
    for family in (name for name in vars(UnseenFamilies) if not name.startswith("_")):
        found = Counter(_case(family, length, target, rng) for length, target, _ in product(LENGTHS, TARGETS, range(2)))
        misses, alarms = found[False, False], found[True, True]
        wrong, good = misses + found[False, True], alarms + found[True, False]
        yield [family.replace("_", " "), f"{misses} of {wrong}", f"{alarms} of {good}"]


def _sionna_link(channel: efaa.Rayleigh, length: int) -> tuple[Any, np.ndarray]:
    """A function that sends a block for each user through each of some fades, all by Sionna, and its base matrix."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    from sionna.phy.mapping import Mapper
    from sionna.phy.mimo import EPDetector

    encoder, mapper = LDPC5GEncoder(length // 2, length, num_bits_per_symbol=4), Mapper("qam", 4)
    decoder, detector = LDPC5GDecoder(encoder, num_iter=50), EPDetector("bit", 4, l=10, beta=0.9)
    rng, z = np.random.default_rng(0), encoder.z

    def send(snr_db: float) -> float:
        noise_variance = float(efaa.noise_variance(channel, snr_db))
        h = torch.from_numpy(channel.draw(1, rng)).to(torch.complex64).expand(length // 4, -1, -1)
        bits = torch.randint(2, (channel.n_tx, encoder.k)).float()
        y = (h @ mapper(encoder(bits)).T[..., None])[..., 0]
        y += noise_variance**0.5 * torch.randn_like(y)
        covariance = (noise_variance * torch.eye(channel.n_rx, dtype=y.dtype)).expand(len(y), -1, -1)
        llr = detector(y, h, covariance).permute(1, 0, 2).reshape(channel.n_tx, length)
        return (decoder(llr) != bits).any(dim=1).float().mean().item()

    return send, encoder.pcm[: 12 * z : z, : 22 * z].toarray().reshape(12, 22, z).sum(axis=2)


def blocks5g() -> Iterator[list[str]]:
    """16-QAM at 64 x 16 with the 5G code of rate 1/2 and 1,280 bits, against Sionna's detector and decoder"""
    yield ["SNR (dB)", "predicted", "Sionna, from 100 fades", "fades for the same standard error"]
    if find_spec("sionna") is None:
        print("Not measured: Sionna is not installed.", file=sys.stderr)
        return
    channel, points, length = efaa.Rayleigh(64, 16), np.linspace(6, 8.8, 8), 1280
    send, base = _sionna_link(channel, length)
    curve = partial(efaa.block_error_rate, channel, points, base, length=length, punctured=[0, 1], modulation="16qam")
    (our_time,) = seconds(curve)
    ours = np.array([curve(seed=seed, spot_check=False).bler for seed in range(20)])
    start = time.perf_counter()
    theirs = np.array([[send(point) for point in points] for _ in range(100)])
    each_fade = (time.perf_counter() - start) / theirs.size
    fades = theirs.var(axis=0, ddof=1) / ours.var(axis=0, ddof=1)
    for point, predicted, simulated, count in zip(points, ours[0], theirs.mean(axis=0), fades):
        yield [f"{point:.1f}", f"{predicted:.3f}", f"{simulated:.3f}", f"{count:,.0f}"]
    their_time = each_fade * fades.sum()
    yield [
        "seconds",
        f"{our_time:.1f}",
        f"{each_fade:.2f} a fade",
        f"{their_time:,.0f}, or {their_time / our_time:.0f} times",
    ]
