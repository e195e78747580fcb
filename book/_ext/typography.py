"""A Sphinx extension that gives numbers their minus signs, and keeps lines from breaking in the wrong places.

It works on each finished page, so it reaches computed sentences and tables as well as the prose.
"""

import re
from typing import Any

from bs4 import BeautifulSoup

_CODE = "pre, code, .sig"
_SIGN = re.compile(
    r"(?<![^\s(\[=])-(?=\.?\d)"
)  # at the start of a word, so not the hyphen of "rate-1/2"
_POWER = re.compile(r"(?<![\w.])(\d+(?:\.\d*)?e-\d+)\b")


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""

    def rewrite(
        app: Any, name: str, template: str, context: dict[str, Any], doctree: Any
    ) -> None:
        if "body" in context:
            context["body"] = typeset(context["body"])

    app.connect("html-page-context", rewrite)
    return {"parallel_read_safe": True}


def typeset(html: str) -> str:
    """The same page, with its numbers and its inline maths set properly."""
    page: Any = BeautifulSoup(html, "html.parser")
    in_code = _strings_in(page, _CODE)
    in_maths = _strings_in(page, ".math")
    for text in list(page.strings):  # these leave out scripts, styles and comments
        if "-" not in text or id(text) in in_maths:
            continue
        if id(text) in in_code:
            _keep_powers_whole(page, text)
        else:
            text.replace_with(_with_minus_signs(text))
    for maths in page.select("span.math"):
        _keep_with_punctuation(page, maths)
    return str(page)


def _strings_in(page: Any, selector: str) -> dict[int, Any]:
    """The pieces of text within these elements, by identity, since two pieces may be equal."""
    return {id(text): text for tag in page.select(selector) for text in tag.strings}


def _with_minus_signs(text: Any) -> str:
    """Prose whose numbers have true minus signs. A browser breaks no line after one of those."""
    # A hyphen just after an element, as in "<em>K</em>-1", is within a word.
    before = text.previous_sibling.text[-1:] if text.previous_sibling else ""
    signed = _SIGN.sub("\N{MINUS SIGN}", before + text)[len(before) :]
    return _POWER.sub(lambda power: power[0].replace("-", "\N{MINUS SIGN}"), signed)


def _keep_powers_whole(page: Any, text: Any) -> None:
    """Code must keep its hyphens, so that it can be pasted. So we forbid a break within a number such as 6.2e-4."""
    pieces: list[Any] = _POWER.split(text)
    pieces[1::2] = [_unbroken(page, power) for power in pieces[1::2]]
    text.replace_with(*pieces)


def _keep_with_punctuation(page: Any, maths: Any) -> None:
    """Join inline maths to the characters that touch it. A browser takes it for a picture, and would break there."""
    whole = maths.wrap(_unbroken(page, ""))
    before = whole.previous_sibling
    if isinstance(before, str):
        *_, touching = re.split(r"\s", before)
        whole.insert(0, touching)
        whole.previous_sibling.replace_with(before.removesuffix(touching))
    after = whole.next_sibling
    if isinstance(after, str):
        touching, *_ = re.split(r"\s", after)
        whole.append(touching)
        whole.next_sibling.replace_with(after.removeprefix(touching))


def _unbroken(page: Any, text: str) -> Any:
    """An element within which book.css lets no line break."""
    return page.new_tag("span", attrs={"class": "efaa-unbroken"}, string=text)
