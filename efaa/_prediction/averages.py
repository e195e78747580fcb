"""From the LLR variance of each draw and stream to the mean AMI and BER of a link."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.special import erfc

from efaa import paper
from efaa._base import Advance, Arrays, Attrs, Floats, InputError, check, core_count, serial_blas, stamped, thread_pool
from efaa._link.link import Link
from efaa._link.matrices import in_parts
from efaa._link.rayleigh import Rayleigh
from efaa._link.scalar_channel import checked_method, equivocation, error_rate
from efaa._simulation.settings import Settings
from efaa._theory.bounds import Tail, fading_patterns, matched_filter_bound, pattern_lengths, two_stream_bound
from efaa._theory.recursions import llr_variances, tabulated

TASKS_AT_ONCE = 1024  # there can be millions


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
        self._sums: dict[float, Any] = defaultdict(Counter)  # over the draws, at each SNR
        self._bounds: dict[float, tuple[float, float]] = {}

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

    def mean(self, name: str, snr_db: float) -> Floats:
        """The plain mean over the draws of "ami", which is equation (42), of "ber" or of "stream_ber"."""
        self.compute([snr_db])
        return self._sums[snr_db][name] / len(self.h)

    def ber(self, snr_db: float) -> Floats:
        """The BER at each iteration. A mean over draws can fall below a bound by chance, and is raised to it."""
        mean = self.mean("ber", snr_db)
        if not self.link.is_rayleigh:
            return mean
        floor = self._floor(snr_db)
        return np.full_like(mean, floor) if self.is_exact else np.maximum(mean, floor)

    def stream_ber(self, snr_db: float) -> Floats:
        """The last BER of each stream. Its mean over the streams is the last ``ber``."""
        sampled = self.mean("stream_ber", snr_db)
        if not isinstance(self.link.channel, Rayleigh):
            return sampled
        # Every stream has the same bound. Without correlation, they also share equally what lies above it.
        floor = self._floor(snr_db)
        shares = np.maximum(sampled - floor, 0) * (self.link.channel.correlation > 0)
        shares += np.finfo(float).tiny  # so that they are equal if all are 0
        excess = self.ber(snr_db)[-1] - floor
        return floor + excess * (shares / shares.mean())

    def compute(self, snr_db: Iterable[float], advance: Advance | None = None) -> None:
        """Work out several SNRs at once, which keeps every core busy even if there is only one matrix."""
        new = {point for point in snr_db if point not in self._sums}
        if not new:
            return
        lengths = self._pattern_lengths if self.method == "ep" else None

        def sums(draws: Any, point: float) -> Arrays:
            """Turn the LLR variance of each draw, iteration and stream into its information (41) and its BER (34)."""
            h = self.h[draws]
            variance = llr_variances(self.link, h, point, self.method, self.iterations, self.j)
            ami = self.information(variance).mean(axis=2)
            by_stream = error_rate(np.sqrt(variance) * self.symbols.half_distance, self.symbols)
            if lengths is not None:  # for "ep"; the paper's method and its correction stay as they are
                row_variance = self.link.noise_variance(point) / 2
                bound = two_stream_bound(lengths[:, draws], row_variance, self.symbols)
                by_stream = np.maximum(by_stream, bound[:, None])
            ber = by_stream.mean(axis=2)
            return {"ami": ami.sum(axis=0), "ber": ber.sum(axis=0), "stream_ber": by_stream[:, -1].sum(axis=0)}

        for point, part in self.over_draws(sums, new, advance):
            self._sums[point].update(part)  # a Counter adds each array to the one of the same name

    def information(self, llr_variance: Floats) -> Floats:
        """The mutual information in a bit whose symbol has this LLR variance."""
        if self.j == "fit":
            return paper.llr_information(llr_variance, "fit")
        return np.clip(1 - tabulated(equivocation, llr_variance, self.symbols), 0, 1)

    def over_draws(
        self, term: Callable[[Any, Any], Any], cases: Iterable[Any], advance: Advance | None = None
    ) -> Iterator[tuple[Any, Any]]:
        """Yield each case with ``term(draws, case)``, for one part of the draws after another. A case advances by 1."""
        numbers_each = self.link.n_tx * max(self.link.n_rx, self.link.n_tx, self.iterations)
        parts = in_parts(np.arange(len(self.h)), numbers_each)
        tasks = product(parts, cases)
        with serial_blas(), thread_pool(core_count()) as pool:
            while True:
                started = [(case, pool.submit(term, draws, case)) for draws, case in islice(tasks, TASKS_AT_ONCE)]
                if not started:
                    return
                for case, future in started:
                    yield case, future.result()
                    if advance:
                        advance(1 / len(parts))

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
        if snr_db not in self._bounds:
            row_variance = self.link.noise_variance(snr_db) / 2
            lengths, tail = self._error_patterns
            alone = matched_filter_bound(lengths[0], row_variance, self.symbols, tail)
            paired = two_stream_bound(lengths, row_variance, self.symbols, tail)
            self._bounds[snr_db] = alone.mean(), paired.mean()
        return self._bounds[snr_db]

    def _floor(self, snr_db: float) -> float:
        """The bound that this method's BER respects on any one matrix."""
        alone, paired = self.bounds(snr_db)
        return paired if self.method == "ep" else alone

    @cached_property
    def _error_patterns(self) -> tuple[Floats, Tail]:
        if isinstance(self.link.channel, Rayleigh):
            return fading_patterns(self.link.channel, self.symbols)
        return self._pattern_lengths, erfc

    @cached_property
    def _pattern_lengths(self) -> Floats:
        with serial_blas():
            return pattern_lengths(self.h, self.symbols, search=not self.link.is_rayleigh)
