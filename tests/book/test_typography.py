"""The extension that sets numbers and inline maths. test_site.py looks at its work in a browser."""

import runpy

import pytest

from tests.book.browsing import ROOT

typeset = runpy.run_path(ROOT / "book" / "_ext" / "typography.py")["typeset"]


@pytest.mark.parametrize(
    "html",
    [
        "<p>from ~3 dB to (~0.5, ~.25), or x=~1</p>",
        "<td>~1.3</td><td><strong>~2</strong> ~4</td>",
        "<p>6.2e~4, ~1e~06.</p>",
        "<p>16-QAM, rate-1/2, 2023-01-02, <em>K</em>-1, a - b, --2, page-3, 10.1109/a1e-4</p>",
        '<a href="#a -1" title="1e-3">~1</a><code>--snr -3</code><pre>x = -1</pre><dt class="sig">low=-1</dt>',
        '<div class="math">x -1</div><script>x = -1e-3</script><!-- -1 --><p>&lt;b&gt; ~1 &amp;</p>',
    ],
)
def test_a_number_in_prose_gets_a_minus_sign_and_nothing_else_changes(html):
    """Each ~ stands for a hyphen that must become a minus sign."""
    assert typeset(html.replace("~", "-")) == html.replace("~", "\N{MINUS SIGN}")


def test_a_power_in_code_keeps_its_hyphen_and_is_not_broken():
    assert typeset("<pre>a &lt; 6.2e-4\n</pre>") == '<pre>a &lt; <span class="efaa-unbroken">6.2e-4</span>\n</pre>'


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("so (M), and", "so {(M),} and"),
        ("M", "{M}"),
        ("M-th M.", "{M-th} {M.}"),
        ("M/M <b>M</b>", "{M/}{M} <b>{M}</b>"),
    ],
)
def test_inline_maths_is_joined_to_what_touches_it(before, after):
    maths = r'<span class="math">\(x -1\)</span>'
    expected = after.replace("{", '<span class="efaa-unbroken">').replace("}", "</span>")
    assert typeset(before.replace("M", maths)) == expected.replace("M", maths)
