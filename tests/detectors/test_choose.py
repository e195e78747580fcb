import re
from pathlib import Path

import pytest

import efaa
from efaa._detectors.detect import DETECTORS


def test_the_manuals_new_detector_needs_only_its_class_and_its_listing(monkeypatch):
    page = (Path(__file__).parents[2] / "book" / "layout.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    monkeypatch.setitem(DETECTORS, "matched", names["MatchedFilter"])

    assert efaa.detect([[2]], [0.3], 1.0, detector="matched", modulation="bpsk").item() == pytest.approx(4 * 2 * 0.3)
    matched, best = (efaa.simulate(efaa.Rayleigh(3, 1), 4, detector=name) for name in ("matched", "ml"))
    assert matched.errors.item() == best.errors.item() > 0  # for one stream, the matched filter is the best
    with pytest.raises(ValueError, match="BPSK and QPSK"):
        efaa.simulate([[1]], 4, detector="matched", modulation="16qam")
