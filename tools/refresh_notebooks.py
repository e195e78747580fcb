"""Execute chapters in place, keeping only the text that nbval compares.

Pictures, widgets and timings are dropped, so the files stay small and change only when a result does.
Run ``make notebooks`` for all chapters, or give this script the paths of some.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat

from efaa._book.chapters import AT_ONCE, chapters, execute

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def refresh(path: Path) -> None:
    """Execute one notebook and write it back, unless it fails."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    for cell, executed in zip(notebook.cells, execute(path, path.parent).cells, strict=True):
        if cell.cell_type != "code":
            continue
        cell.execution_count, cell.outputs = executed.execution_count, []
        for output in executed.outputs:
            if output.get("name") == "stderr":
                raise ValueError(f"{path.name} writes to standard error, which nbval cannot compare: {output.text}")
            if "data" in output:
                if output.data.pop("image/png", None):  # the book takes alternative text from the cell
                    cell.metadata.mystnb = {"image": {"alt": output.data["text/plain"]}}
                output.metadata = {}
            if "text" in output and cell.outputs and "text" in cell.outputs[-1]:
                cell.outputs[-1].text += output.text  # where printed text is split depends on timing
            elif "nbval-ignore-output" not in cell.metadata.get("tags", []):
                cell.outputs.append(output)
    nbformat.write(notebook, path)
    print(f"Refreshed {path.name}", flush=True)


if __name__ == "__main__":
    paths = [Path(word) for word in sys.argv[1:]] or chapters()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(refresh, paths))
