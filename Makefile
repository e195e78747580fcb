PYTHON ?= python3
PYTEST = .venv/bin/pytest --numprocesses=auto --maxprocesses=4

.PHONY: book serve pdf check test figures lab notebooks links seeds bench lint

book: .venv/installed  # execute every chapter and write _build/html
	.venv/bin/efaa book $(ARGS)

serve: .venv/installed  # read the book at a local address, where its listings run
	@test -e _build/html/index.html || .venv/bin/efaa book
	@.venv/bin/python -m tools.serve $(ARGS)

pdf: .venv/installed  # the book as one file, without the manual
	.venv/bin/efaa book --pdf $(ARGS)

check: lint  # lint and the library's tests, in about two minutes
	$(PYTEST) -m "not slow" $(ARGS)

test: .venv/installed  # everything: library, doctests, chapters, cluster and browser
	$(PYTEST) $(ARGS)

figures: .venv/installed  # the paper's ten figures; try ARGS="--profile paper"
	.venv/bin/efaa figures $(ARGS)

lab: .venv/installed  # your own copy of the chapters, with live widgets
	@.venv/bin/python tools/copy_for_lab.py my-chapters
	.venv/bin/jupyter lab my-chapters $(ARGS)

notebooks: .venv/installed  # refresh the outputs stored in the chapters
	.venv/bin/python tools/refresh_notebooks.py $(ARGS)

links: .venv/installed  # let JupyterLab follow the links to sections
	.venv/bin/python tools/section_links.py

seeds: .venv/installed  # run the chapters with three other seeds
	.venv/bin/python tools/other_seeds.py $(ARGS)

bench: .venv/installed
	.venv/bin/python -m benchmarks $(ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# A .venv is kept, with whatever you added to it, unless it is broken or its first install never finished.
# Bytecode is written on every core, passing over the invalid files that some packages ship. CI needs too little of it.
USABLE = test -x .venv/bin/pip && test ! -e .venv/unfinished && .venv/bin/python tools/check_python.py 2>/dev/null
CREATE = $(PYTHON) tools/check_python.py && $(PYTHON) -m venv --clear .venv && touch .venv/unfinished

.venv/installed: requirements.txt pyproject.toml
	@{ $(USABLE); } || { $(CREATE); }
	.venv/bin/python -m pip install --quiet --no-compile -r requirements.txt
	@test -n "$$CI" || .venv/bin/python -m compileall -qq -j0 .venv/lib || true
	@rm -f .venv/unfinished
	@touch $@
