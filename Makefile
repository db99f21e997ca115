PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
COMMITTED := mass_spring cruise maglev

.PHONY: setup demo test test-all designs lint rigs examples generated simulators bench

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/bpcc build examples/mass_spring.bpc -o out/mass_spring
	$(BIN)/bpcc verify out/mass_spring
	$(BIN)/bpcc simulate out/mass_spring --scenario paper --plot out/mass_spring.png

test: $(INSTALLED)
	$(BIN)/python -m compileall -q bpcc
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(PYTEST_OPTIONS)

test-all:
	$(MAKE) test PYTEST_OPTIONS=--thorough

designs:
	rm -rf tests/designs
	$(MAKE) test PYTEST_OPTIONS=--record

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

rigs: $(INSTALLED)
	.ci/rigs --safety-only

examples: $(INSTALLED)
	for spec in examples/*.bpc examples/*/*.bpc; do $(BIN)/bpcc build $$spec -o out/$$(basename $$spec .bpc) || exit 1; done

generated: $(INSTALLED)
	for name in $(COMMITTED); do $(BIN)/bpcc build examples/$$name.bpc --cold || exit 1; done
	$(BIN)/bpcc simulate generated/mass_spring --scenario paper --plot docs/images/paper_figure.png
	$(BIN)/python -m benchmarks.tutorial_log > examples/logs/plate.csv
	mkdir -p out
	sed -n '/^# plate.bpc/,/^```/p' README.md | sed '$$d' > out/plate.bpc
	$(BIN)/bpcc simulate out/plate.bpc -s trapezoid --plot docs/images/plate.png
	$(BIN)/bpcc fit templates/starters/heater.bpc examples/logs/plate.csv --keep room --plot docs/images/fit.png

simulators: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable ".[simulators]"
	$(BIN)/python -m benchmarks.simulators

bench: simulators
	for name in usable_range random_range cost processors scaling switching monitor tightness \
			dead_time fitting mutations checker_size build_time long_log hunt; do \
		$(BIN)/python -m benchmarks.$$name || exit 1; done
