"""Verdicts on the paper's claims.

Each is reached once, beside its evidence, and travels in the chapter's output.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import display
from numpy.typing import ArrayLike

from efaa._base import InputError
from efaa._book.chapters import chapters

_KEY = "efaa_verdict"  # in the metadata of an output
SIGNS = {"holds": "✓", "holds once corrected": "✓", "in part": "◐", "not reproduced": "✗"}


def _outcome(misses: ArrayLike, allowed: float, printed: float | None) -> str:
    """The outcome of a verdict. The arguments are those of :func:`verdict`."""
    met = np.abs(misses) <= allowed
    if not met.any():
        return "not reproduced"
    if not met.all():
        return "in part"
    if printed is None or abs(printed) <= allowed:
        return "holds"
    return "holds once corrected"


def verdict(
    name: str,
    *,
    claim: str,
    measured: str,
    criterion: str,
    misses: ArrayLike,
    allowed: float,
    printed: float | None = None,
    cited: ArrayLike | None = None,
) -> None:
    """Judge a claim, and show the verdict.

    It holds if each case ``misses`` by no more than is ``allowed``. ``printed`` is the miss of a
    formula as the paper prints it, where we judge a corrected one. Where ``misses`` are those of
    belief propagation, ``cited`` are those of the detector that the paper cites, which is judged
    alike.

    >>> from efaa import notebook as nb
    >>> nb.verdict("pi", claim="π is 22/7", measured="3.1416", criterion="0.01", misses=0.0013, allowed=0.01)
    ... # doctest: +ELLIPSIS
    {...Verdict: holds...}
    """
    record = {"name": name, "claim": claim, "measured": measured}
    judged = {"": misses}
    if cited is not None:
        judged["cited_"] = cited
    for prefix, cases in judged.items():
        if np.size(cases) == 0 or np.isnan(cases).any():
            raise InputError(f"the verdict {name!r} needs a measured miss for each case; got {cases!r}")
        # The record also says what the outcome would be if half or twice as much were allowed.
        for key, factor in ("outcome", 1), ("halved", 0.5), ("doubled", 2):
            record[prefix + key] = _outcome(cases, factor * allowed, printed)

    outcome = record.get("cited_outcome", record["outcome"])
    scope = "" if cited is None else " for both detectors"
    if outcome != record["outcome"]:
        scope = f" for the cited detector. For belief propagation: {record['outcome']}"
    # JupyterLab looks for the second of these attributes.
    anchor = f'id="verdict-{name}" data-jupyter-id="verdict-{name}"'
    text = (
        f'<div {anchor} class="efaa-verdict efaa-{outcome.replace(" ", "-")}"></div>\n\n'
        f"> **{SIGNS[outcome]} Verdict: {outcome}{scope}.**\n>\n"
        f"> *The claim:* {claim}.<br>*We measure:* {measured}.<br>*Our criterion:* {criterion}."
    )
    display({"text/markdown": text}, metadata={_KEY: record}, raw=True)


def verdicts() -> dict[str, dict[str, Any]]:
    """Every :func:`verdict` in the chapters' outputs, by name, with its ``sign`` and the ``chapter`` that reached it.

    The chapters are those in the working folder if it has them all, as during a build, and else
    the stored ones.

    >>> from efaa import notebook as nb
    >>> nb.verdicts()["lemmas"]["chapter"]
    'lemmas.ipynb'
    """
    paths = [Path(chapter.name) for chapter in chapters()]
    if not all(map(Path.exists, paths)):
        paths = chapters()
    found = {}
    for path in paths:
        for record in verdicts_in(json.loads(path.read_bytes())):
            record["sign"] = SIGNS.get(record["outcome"])
            if "cited_outcome" in record:
                record["cited_sign"] = SIGNS.get(record["cited_outcome"])
            record["chapter"] = path.name
            found[record["name"]] = record
    return found


def verdicts_in(notebook: Any) -> list[dict[str, Any]]:
    """The verdicts in the outputs of one notebook."""
    found = []
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            if _KEY in output.get("metadata", {}):
                found.append(output["metadata"][_KEY])
    return found
