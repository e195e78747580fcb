"""A Sphinx extension that rearranges each executed chapter for its page."""

import copy
from typing import Any

import nbformat

_FOLDED = {"hide-input", "hide-cell"}
_SHOW = "<summary>Show a solution</summary>"
_SHOW_OR_HIDE = '<summary><span class="efaa-show">Show</span><span class="efaa-hide">Hide</span> a solution</summary>'


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""

    def rearrange(app: Any, name: str, source: list[str]) -> None:
        if str(app.env.doc2path(name)).endswith(".ipynb"):
            source[0] = nbformat.writes(as_page(nbformat.reads(source[0], 4)))

    app.connect("source-read", rearrange)
    app.connect("html-page-context", _drop_thebe)
    return {"parallel_read_safe": True}


def _drop_thebe(
    app: Any, name: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    """Leave out the scripts of Thebe, which we do not use. Jupyter Book adds them twice, and browsers log an error."""
    context["script_files"] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes}"
    ]


def as_page(notebook: Any) -> Any:
    """A copy whose printed text is in whole blocks, and whose figures fit a phone.

    Its toggles do not stack, and that of a written solution has a label for each of its two states.
    """
    page = copy.deepcopy(notebook)
    cells: list[Any] = []
    for cell in page.cells:
        if cell.cell_type == "markdown":
            cell.source = cell.source.replace(_SHOW, _SHOW_OR_HIDE)
        if cell.cell_type == "code":
            cell.outputs = joined_streams(cell.outputs)
            for output in cell.outputs:
                if html := output.get("metadata", {}).pop("efaa_page", None):
                    output.data["text/html"] = html
        if (
            cells
            and _is_folded(cell)
            and _is_folded(cells[-1])
            and not cells[-1].outputs
        ):
            cell.source = f"{cells.pop().source}\n\n\n{cell.source}"
        cells.append(cell)
    page.cells = cells
    return page


def joined_streams(outputs: list[Any]) -> list[Any]:
    """Join neighbouring pieces of printed text. Where a kernel splits them depends on timing.

    Sphinx could do that, but it would also move text past the tables and headings in between.
    """
    joined: list[Any] = []
    for output in outputs:
        if (
            output.output_type == "stream"
            and joined
            and joined[-1].get("name") == output.name
        ):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _is_folded(cell: Any) -> bool:
    tags = set(cell.metadata.get("tags", []))
    return bool(tags & _FOLDED) and "solution" not in tags
