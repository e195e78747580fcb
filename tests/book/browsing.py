"""The pages of the built book, and how a test moves about in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"book/([\w-]+)", (ROOT / "_toc.yml").read_text())
WITH_SLIDERS = [path.stem for path in sorted(ROOT.glob("book/*.ipynb")) if b".explore(" in path.read_bytes()]
SCRIPTS = [ROOT / "book" / "_static" / f"{name}.js" for name in ("maths", "detector", "measure", "views", "calculator")]


def visit(page, site, name):
    page.goto((site / "book" / f"{name}.html").as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")


def slide(page, **setting):
    for name, value in setting.items():
        page.locator(f"[name={name}]").fill(str(value))
