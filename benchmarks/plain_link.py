"""Blocks sent one packet at a time, with no aiming and little of the library: the truth for its block error rates."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import efaa
from efaa._base.threads import core_count, serial_blas
from efaa._ldpc.code import from_table
from efaa._ldpc.decoder import Decoder


def parity_checks(base: Any, length: int) -> Any:
    """One lifting of a base matrix, so that runs with different seeds can share a code."""
    return from_table(base).of_length(length).matrix(np.random.default_rng(0))


def plain_failures(
    channel: Any,
    snr_db: float,
    matrix: Any,
    packets: int,
    *,
    codeword: str = "stream",
    fades: int = 1,
    modulation: str = "qpsk",
    detector: Any = "ep",
    pilots: int | None = None,
    rounds: int = 1,
) -> np.ndarray:
    """Whether each block fails, shaped (packet, codeword). A stack's packets take their turns.

    Any pilots are really sent, and every packet has all its rounds.
    """
    symbols = efaa.constellation(modulation)
    noise_variance = float(efaa.noise_variance(channel, snr_db))
    power = 1.0 if isinstance(channel, efaa.Rayleigh) else np.mean(abs(channel) ** 2)
    if isinstance(channel, efaa.Rayleigh):
        channel = channel.draw(packets * fades, seed=2**40)
    _, n_rx, n_tx = channel.shape
    length = matrix.shape[1]
    words = n_tx if codeword == "stream" else 1
    vectors = -(-length * words // (n_tx * symbols.dimensions * symbols.depth))
    decoder = Decoder(matrix, np.arange(length), "sum-product", 50)

    if not callable(detector):
        detector = partial(efaa.detect, modulation=modulation, detector=detector)

    def receive(packet: int) -> Callable[[Any], np.ndarray]:
        """Send a packet. Return the function from the priors of its blocks to their LLRs."""
        rng = np.random.default_rng(packet)

        def noise(*shape: int) -> np.ndarray:
            return rng.normal(0, (noise_variance / 2) ** 0.5, (*shape, 2)) @ [1, 1j]

        h = channel[packet % (len(channel) // fades) * fades + np.arange(fades)]
        fade = np.arange(vectors) % fades
        sent = rng.integers(len(symbols.levels), size=(vectors, symbols.dimensions, n_tx))
        x = [1, 1j][: symbols.dimensions] @ (symbols.amplitude * symbols.levels[sent])
        y = np.einsum("vil,vl->vi", h[fade], x) + noise(vectors, n_rx)
        assumed = noise_variance
        if pilots:
            known = np.fft.fft(np.eye(pilots))[:n_tx]
            error = noise_variance / pilots / power
            h = (h @ known + noise(fades, n_rx, pilots)) @ known.conj().T / pilots / (1 + error)
            assumed += n_tx * power * error / (1 + error)

        signs = np.where(symbols.labels[sent], 1, -1)  # a scrambler undoes them
        places = np.arange(signs.size).reshape(signs.shape).transpose(2, 0, 1, 3).reshape(words, -1)
        places = rng.permuted(places, axis=1)[:, :length]
        signs = signs.reshape(vectors, -1)

        def detect(beliefs: Any) -> np.ndarray:
            given = {}
            if beliefs is not None:
                prior = np.zeros(signs.shape)
                prior.put(places, beliefs)
                given["prior"] = prior * signs
            llr = detector(h[fade], y, assumed, **given).reshape(vectors, -1, signs.shape[1])[:, -1]
            return (llr * signs).take(places)

        return detect

    def fails(first: int) -> np.ndarray:
        detectors = [receive(packet) for packet in range(first, min(first + 50, packets))]
        messages = np.zeros((len(detectors) * words, matrix.nnz), np.float32)
        beliefs: Any = [None] * len(detectors)
        failed = np.ones(len(messages), bool)
        for _ in range(rounds):
            llr = np.vstack([detect(own) for detect, own in zip(detectors, beliefs)])
            beliefs = decoder.beliefs(llr, messages).reshape(len(detectors), words, -1)
            failed &= beliefs.min(axis=2).ravel() <= 0
        return failed

    with serial_blas(), ThreadPoolExecutor(core_count()) as pool:
        return np.concatenate(list(pool.map(fails, range(0, packets, 50)))).reshape(packets, words)


def bursty(h: np.ndarray, y: np.ndarray, noise_variance: float) -> np.ndarray:
    """The matched filter for one QPSK stream, but it breaks down on one matrix in a hundred, however strong that is."""
    matched = np.einsum("vi,vi->v", h[..., 0].conj(), y)
    llr = 8**0.5 / noise_variance * np.column_stack([matched.real, matched.imag])
    is_broken = abs(np.angle(h[:, 0])) < np.pi / 100
    return np.where(is_broken, -llr, llr)
