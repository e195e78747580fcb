"""The numbers in "Methods in detail", which runs no code of its own, and the listings that the build does not run."""

import builtins
import re
import symtable
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import efaa
from efaa._coded import aiming, formula, long_code, packets, protograph, waterfall
from efaa._coded import meter as block_meter
from efaa._prediction import measured, meter, predict, search
from efaa._rare import estimate, splitting, sweep
from efaa._simulation.tally import ENOUGH_ERRORS, Tally
from efaa._theory import bounds

BOOK = Path(__file__).parents[2] / "book"
PAGE = (BOOK / "methods.md").read_text(encoding="utf-8")


def test_the_page_quotes_the_librarys_constants():
    least = estimate.LEAST_RUNS * 2 * splitting.PARTICLES * splitting.MOVES * round(np.log2(sweep.RARE))
    quotes = [
        f"H^H H + {bounds.RIDGE} I",
        f"stop at {bounds.LONGEST} real symbols",
        f"blocks of {bounds.BLOCK}",
        f"last BER is known to {predict.RELATIVE_ERROR:.0%}, and at least {sweep.LEAST_FAILURES} vectors",
        f"always allows {meter.FEWEST_VECTORS} vectors",
        f"fewer than {meter.FEWEST_FAILURES} vectors have failed",
        f"at most {measured.TOLERANCE_DB} dB above one that misses",
        f"step up by {2 * measured.TOLERANCE_DB} dB",
        f"relative error of {search.COARSE}",
        f"{measured.REACH_DB} dB above the start",
        f"{meter.COUNTABLE} vectors divided by the target",
        f"$2^{{{np.log2(formula.CODEWORDS):g}}}$ codewords",
        f"before {formula.LEAST_PACKETS} packets",
        f"no worse than −{waterfall.LARGEST_LLR}",
        f"judges {aiming.CANDIDATES} packets",
        f"A share of {aiming.EVEN_SHARE} of the choice",
        f"fewer than {aiming.FEWEST_IN_A_FADE} vectors",
        f"half-width is {block_meter.RELATIVE_ERROR} of",
        f"not before {block_meter.FOR_EACH_USER} packets",
        f"at most {block_meter.TOLERANCE_DB} dB apart, or {block_meter.USER_TOLERANCE_DB} dB",
        f"at least {block_meter.FEWEST_PACKETS} packets divided",
        f"missed {block_meter.CONFIRMED_DB} dB below",
        f"in at most {packets.MOST_MEASURED:,}",
        f"at least {long_code.LONG_BITS:,} bits",
        f"gets {long_code.LONG_ITERATIONS} iterations, which the iterative receiver shares among {long_code.ROUNDS}",
        f"more than {protograph.MANY_EDGES:,}",
        f"takes {sweep.RARE * sweep.LEAST_FAILURES:,} detections",
        f"takes about {least:,}",
    ]
    assert [quote for quote in quotes if quote not in PAGE] == []


@pytest.mark.parametrize("variance", [8, 24])
def test_the_bias_of_the_histogram_with_few_errors(variance):
    rng = np.random.default_rng(0)

    def shortfall(errors):
        bits, found = int(errors / ndtr(-(variance**0.5) / 2)), []
        for _ in range(200):
            tally = Tally.empty(1, 1)
            tally.count(rng.normal(variance / 2, variance**0.5, (1, 1, bits)), np.ones((1, bits), bool))
            found.append(tally._equivocation())
        return 1 - np.mean(found) / (1 - efaa.J(variance**0.5))

    assert shortfall(25) == pytest.approx(0.25, abs=0.04) and 0 < shortfall(ENOUGH_ERRORS) < 0.05


@pytest.mark.parametrize(
    ("n", "snrs", "allowed"),
    [(4, [8], 0.01), (16, [8], 0.01), (64, [8], 0.01), (256, [8], 0.01), (4, range(0, 25, 4), 0.03)],
)
def test_the_calculators_shortcut_follows_the_recursion_on_every_edge(n, snrs, allowed):
    (listing,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {}
    exec(listing, names)
    shortcut = [names["calculator"](n, n, snr) for snr in snrs]
    every_edge = efaa.predict(efaa.Rayleigh(n, n), snrs, method="mmse", spot_check=False)
    assert abs(every_edge.ami - shortcut).max() < allowed
    assert f"within {allowed} bit" in PAGE


def test_the_page_quotes_when_the_calculators_ber_has_stopped_falling():
    script = (BOOK / "_static" / "calculator.js").read_text(encoding="utf-8")
    assert "const STOPPED = 4 / 3;" in script and "a factor of 4/3" in PAGE
    assert "slack = 1.003 + 4 / (system.n_rx * system.n_tx);" in script and "$1.003 + 4/(N_R N_T)$" in PAGE


def test_each_listing_for_sionna_defines_or_imports_all_that_it_uses():
    listings = re.findall(r"```python\n(.*?)```", (BOOK / "with-sionna.md").read_text(encoding="utf-8"), re.DOTALL)
    assert len(listings) == 2
    for listing in listings:
        table = symtable.symtable(listing, "with-sionna.md", "exec")
        bound = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
        used = {s.get_name() for each in (table, *table.get_children()) for s in each.get_symbols() if s.is_global()}
        assert used <= bound | set(dir(builtins))
