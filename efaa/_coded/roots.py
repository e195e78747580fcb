"""The SNR that a coded link needs: how a formula is solved for it, and the form of the answer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from efaa._base import check
from efaa._coded.blocks import ALL
from efaa._link.link import Link
from efaa._prediction.roots import find_snr

TOLERANCE_DB = 0.002
STRIDES_DB = (4, 12, 28, 60, 124, 252, 508, 1020)  # how far the search goes from its first guess; each step doubles


class Threshold(float):
    """An SNR in dB. If it was measured, the target was missed at ``low`` and met at ``high``, with 95% confidence."""

    def __init__(self, snr_db: float, *, low: Any = None, high: Any = None, doubtful: bool = False) -> None:
        self.low = low
        self.high = high
        self.doubtful = doubtful


def goal_in_words(target: float, user: int) -> str:
    """A target, and whose it is, as a message names them."""
    return f"bler={target:g}" if user == ALL else f"bler={target:g} for user {user}"


def first_guess(link: Link) -> float:
    """Where Shannon's log2(1 + SNR) carries the code's rate, for a stream that nothing else disturbs."""
    bits = link.symbols.depth * link.code_rate  # in a real symbol
    needed = math.expm1(2 * bits * math.log(2)) * link.symbols.dimensions / 2
    return max(10 * math.log10(needed * link.noise_variance(0) / link.n_rx), -check.MAX_SNR_DB)


def formula_root(
    margin: Callable[[float], float], link: Link, tolerance: float = TOLERANCE_DB, strides: tuple[int, ...] = STRIDES_DB
) -> float | None:
    """The SNR at which a rising margin reaches 0, or None if it does nowhere."""
    guess = first_guess(link)
    rungs = guess + np.outer([-1, 1], strides)
    ladder = np.unique(rungs.clip(-check.MAX_SNR_DB, check.MAX_SNR_DB)).tolist()
    return find_snr(margin, guess, ladder, tolerance)
