"""Textbook results that several tests compare with."""

import math


def combining_ber(branches, snr_per_bit):
    """BPSK over independent Rayleigh branches, each of this mean SNR, with maximum-ratio combining."""
    mu = math.sqrt(snr_per_bit / (1 + snr_per_bit))
    wrong = 1 / (2 * (1 + snr_per_bit) * (1 + mu))  # (1 - mu)/2 without the cancellation
    return wrong**branches * sum(math.comb(branches - 1 + k, k) * (1 - wrong) ** k for k in range(branches))
