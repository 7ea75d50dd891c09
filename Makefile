PYTHON ?= python3
VENV ?= .venv
# Leave out mpich to use a cluster's own MPI: make test EXTRAS=dev
EXTRAS ?= dev,mpich
BIN := $(abspath $(VENV))/bin
PARTS := series uncertainty models scenario_creators runners cluster reports

.PHONY: demo docs test lint types link-tree

demo: $(VENV)/installed-demo
	test -f demo/case.toml || $(BIN)/windbid example hybrid demo
	$(BIN)/windbid solve demo/case.toml --out demo/result

docs: $(VENV)/installed-docs
	$(BIN)/python docs/site/reference.py
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

# The tests start hundreds of processes, which would each compile the source, and spin threads on a busy core.
test: $(VENV)/installed
	PATH="$(BIN):$$PATH" PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: link-tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/typecheck && $(BIN)/lint-imports --no-logo ../../pyproject.toml

types: link-tree
	cd build/typecheck && $(BIN)/mypy --config-file ../../pyproject.toml -p windbid

# mypy and import-linter don't follow package-dir, so they get the installed layout as links.
link-tree: $(VENV)/installed
	mkdir -p build/typecheck/windbid
	find build/typecheck/windbid -maxdepth 1 -type l ! -exec test -e {} \; -delete
	ln -sfn $(abspath $(filter-out %/__pycache__,$(wildcard windbid/*)) $(PARTS)) build/typecheck/windbid/

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each job installs only what it needs.
$(VENV)/installed-docs: WITH = [docs]
$(VENV)/installed: WITH = [$(EXTRAS)]
$(VENV)/installed-demo $(VENV)/installed-docs $(VENV)/installed: pyproject.toml | $(BIN)/python
	@echo "Installing windbid$(WITH) and its dependencies into $(VENV), which can take a few minutes"
	$(BIN)/python -m pip install -e ".$(WITH)"
	touch $@
