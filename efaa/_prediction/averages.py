"""From the LLR variance of each draw and stream to the mean AMI and BER of a link."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import erfc

from efaa import paper
from efaa._base import Arrays, Attrs, Floats, InputError, check, core_count, serial_blas, stamped, thread_pool
from efaa._link.link import Link
from efaa._link.matrices import in_parts
from efaa._link.rayleigh import Rayleigh
from efaa._link.scalar_channel import checked_method, equivocation, error_rate
from efaa._simulation.settings import Settings
from efaa._theory.bounds import Tail, fading_patterns, matched_filter_bound, pattern_lengths, two_stream_bound
from efaa._theory.recursions import llr_variances, tabulated


class Prediction:
    """What one method predicts for one link, as means over the matrices ``h``. No SNR is computed twice."""

    def __init__(self, link: Link, method: str, settings: Settings) -> None:
        self.link = link
        self.progress = settings.progress
        self.method, self.symbols = checked_method(method, link.symbols.name)
        self.detector = "ep" if self.method == "ep" else "bp"  # the one that this method is meant to predict
        self.iterations = settings.iterations or check.DEFAULT_ITERATIONS
        self.j = settings.j
        self.spot_check = settings.spot_check
        if self.j == "fit" and (self.method == "ep" or self.symbols.depth > 1):
            advice = f"use j='exact' for {self.symbols.name} with {self.method!r}"
            raise InputError(f"j='fit' is for BPSK and QPSK with method 'efaa' or 'mmse'; {advice}")

        draws = settings.draws
        if isinstance(link.channel, Rayleigh):
            affordable = 2**19 // (link.n_rx * link.n_tx)
            self.h = link.channel.draw(draws or np.clip(affordable, 4, 2000), link.seed)
        elif draws is None:
            self.h = link.channel
        else:
            raise InputError(f"draws applies to a Rayleigh, as every given matrix is used; got draws={draws}")
        self._means: dict[float, Arrays] = {}  # at each SNR

    @property
    def attrs(self) -> Attrs:
        """What a stored result says about all this. netCDF cannot hold True or False."""
        own = {
            "method": self.method,
            "iterations": self.iterations,
            "j": self.j,
            "draws": len(self.h),
            "spot_check": int(self.spot_check),
        }
        return stamped(self.link.attrs | own)

    # ---- The means ----

    def means(self, snr_db: float) -> Arrays:
        """At each iteration "ami", which is equation (42), and "ber". And "stream_ber", the last BER of each stream."""
        if snr_db not in self._means:
            self._means[snr_db] = self._average(snr_db)
        return self._means[snr_db]

    def ber(self, snr_db: float) -> Floats:
        """The BER at each iteration."""
        return self.means(snr_db)["ber"]

    def _average(self, snr_db: float) -> Arrays:
        """Work out the means at one SNR. The mean of "stream_ber" over the streams is the last "ber"."""
        lengths = self._pattern_lengths if self.method == "ep" else None

        def sums(draws: Any, snr_db: float) -> Arrays:
            """Turn the LLR variance of each draw, iteration and stream into its information (41) and its BER (34)."""
            variance = llr_variances(self.link, self.h[draws], snr_db, self.method, self.iterations, self.j)
            ami = self.information(variance).mean(axis=2)
            by_stream = error_rate(np.sqrt(variance) * self.symbols.half_distance, self.symbols)
            if lengths is not None:  # for "ep"; the paper's method and its correction stay as they are
                bound = two_stream_bound(lengths[:, draws], self.link.noise_variance(snr_db) / 2, self.symbols)
                by_stream = np.maximum(by_stream, bound[:, None])
            ber = by_stream.mean(axis=2)
            return {"ami": ami.sum(axis=0), "ber": ber.sum(axis=0), "stream_ber": by_stream[:, -1].sum(axis=0)}

        totals: Any = Counter()
        for _, part in self.over_draws(sums, [snr_db]):
            totals.update(part)  # a Counter adds each array to the one of the same name
        means = {name: total / len(self.h) for name, total in totals.items()}

        if isinstance(self.link.channel, Rayleigh):  # a mean over draws can fall below a bound, and is raised to it
            alone, paired = self.bounds(snr_db)
            floor = paired if self.method == "ep" else alone
            means["ber"] = means["ber"].clip(floor, floor if self.is_exact else None)
            # Every stream has the same bound. Without correlation, they also share equally what lies above it.
            shares = np.maximum(means["stream_ber"] - floor, 0) * (self.link.channel.correlation > 0)
            shares += np.finfo(float).tiny  # so that they are equal if all are 0
            excess = means["ber"][-1] - floor
            means["stream_ber"] = floor + excess * (shares / shares.mean())
        return means

    def information(self, llr_variance: Floats) -> Floats:
        """The mutual information in a bit whose symbol has this LLR variance."""
        if self.j == "fit":
            return paper.llr_information(llr_variance, "fit")
        return np.clip(1 - tabulated(equivocation, llr_variance, self.symbols), 0, 1)

    def over_draws(self, term: Callable[[Any, Any], Any], cases: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each case with ``term(draws, case)``, for one part of the draws after another."""
        numbers_each = self.link.n_tx * max(self.link.n_rx, self.link.n_tx, self.iterations)
        parts = in_parts(np.arange(len(self.h)), numbers_each)
        task_draws, task_cases = zip(*product(parts, cases))
        with serial_blas(), thread_pool(core_count()) as pool:
            yield from zip(task_cases, pool.map(term, task_draws, task_cases))

    # ---- What is known about those means without running a detector ----

    @cached_property
    def is_exact(self) -> bool:
        """Whether nothing interferes and the channel is known, so that the BER is the bound."""
        if self.j != "exact" or self.link.pilots:
            return False
        if self.link.n_tx == 1 and (self.symbols.dimensions == 1 or self.method == "ep"):
            return True  # on the edges of the other methods, I and Q interfere even in one stream
        symbols_in_a_row = np.count_nonzero(self.h.real, axis=2) + np.count_nonzero(self.h.imag, axis=2)
        return symbols_in_a_row.max() <= 1

    def bounds(self, snr_db: float) -> tuple[float, float]:
        """The matched-filter bound and the two-stream bound."""
        row_variance = self.link.noise_variance(snr_db) / 2
        lengths, tail = self._error_patterns
        alone = matched_filter_bound(lengths[0], row_variance, self.symbols, tail)
        paired = two_stream_bound(lengths, row_variance, self.symbols, tail)
        return alone.mean(), paired.mean()

    @cached_property
    def _error_patterns(self) -> tuple[Floats, Tail]:
        if isinstance(self.link.channel, Rayleigh):
            return fading_patterns(self.link.channel, self.symbols)
        return self._pattern_lengths, erfc

    @cached_property
    def _pattern_lengths(self) -> Floats:
        with serial_blas():
            return pattern_lengths(self.h, self.symbols, search=not self.link.is_rayleigh)
