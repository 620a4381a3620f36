PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLER ?= $(BIN)/python -m pip install --quiet
SOURCES := pyproject.toml setup.py $(shell find cext -type f)
PACKAGE := pyproject.toml setup.py MANIFEST.in README.md LICENSE cext dbnpomdp
# With work stealing, a module's tests mostly share one worker, and so its fixtures.
ON_ALL_CORES := -n auto --dist worksteal
MINIMUM := build/minimum
SANITIZED := build/sanitized
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
# Python prefers a module that was built for its own version, however old, to one for the stable ABI.
REMOVE_MODULES := find dbnpomdp -name '*.so' -delete

.PHONY: demo docs test test-quick test-minimum lint sanitize wheel-linux wheel-windows clean

demo: $(VENV)/.installed
	mkdir -p demo
	$(BIN)/dbnpomdp plan weld --out demo/weld.plan
	$(BIN)/dbnpomdp report demo/weld.plan --out demo/weld.html
	$(BIN)/dbnpomdp plan fatigue --out demo/fatigue.plan
	$(BIN)/dbnpomdp report demo/fatigue.plan --out demo/fatigue.html
	$(BIN)/dbnpomdp init jacket --out demo/jacket.toml --force
	$(BIN)/dbnpomdp plan demo/jacket.toml --log demo/jacket-log.xlsx --date 2026-11-30 \
	  --time-limit 30 --out demo/jacket.plan
	$(BIN)/dbnpomdp report demo/jacket.plan --out demo/jacket.html
	$(BIN)/dbnpomdp init stock --out demo/stock.toml --force
	$(BIN)/dbnpomdp fit ratings demo/stock-records.xlsx --group Material --carry "Deck area" \
	  --out demo/stock-fit.toml --register demo/stock-register.csv
	$(BIN)/dbnpomdp plan demo/stock.toml --out demo/stock.plan
	$(BIN)/dbnpomdp report demo/stock.plan --out demo/stock.html

# The manual as a site. Sphinx's source folder starts empty, and docs/site/conf.py fills it.
docs: $(VENV)/.installed-docs
	rm -rf build/docs && mkdir -p build/docs/source
	$(BIN)/python -m sphinx --fail-on-warning --quiet --conf-dir docs/site \
	  --doctree-dir build/docs/doctrees build/docs/source build/docs/html
	@echo "Open build/docs/html/index.html"

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest $(ON_ALL_CORES)

test-quick: $(VENV)/.installed-test
	$(BIN)/python -m pytest $(ON_ALL_CORES) --durations=3 @tests/quick.txt

# The tests in a venv of their own, with each "name>=version" of pyproject.toml at that version.
test-minimum:
	$(PYTHON) -m venv --clear $(MINIMUM)
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml \
	  | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(MINIMUM)/pins.txt
	$(MINIMUM)/bin/python -m pip install --quiet --constraint $(MINIMUM)/pins.txt --editable ".[test]"
	$(MINIMUM)/bin/python -m pytest $(ON_ALL_CORES)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(abspath $(BIN)):$$PATH" cython-lint cext  # it runs pycodestyle from the path
	$(BIN)/lint-imports

# The kernels' tests, on a copy of the package that is built with the sanitizers.
sanitize: $(VENV)/.installed-test
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)/source
	cp -R $(PACKAGE) $(SANITIZED)/source
	CFLAGS="$(SANITIZERS) -g" LDFLAGS="$(SANITIZERS)" \
	  $(BIN)/python -m pip install --quiet --no-deps --target $(SANITIZED) $(SANITIZED)/source
	cp -R tests pyproject.toml $(SANITIZED)
	cd $(SANITIZED) && ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  $(abspath $(BIN))/python -m pytest --capture=sys $(ON_ALL_CORES) \
	  tests/solvers tests/learning/test_tally.py tests/physics tests/pomdp/test_simulation.py \
	  tests/pomdp/test_smoothing.py tests/structures/test_beliefs.py

# Each leaves a wheel in dist/, after trying it. See docs/installing.md.
wheel-linux:
	PYTHON=$(PYTHON) packaging/linux.sh

wheel-windows: $(VENV)/.installed
	PYTHON=$(PYTHON) LINUX_PYTHON=$(BIN)/python packaging/windows.sh all $(TESTS)

clean:
	rm -rf $(VENV) build demo dist *.egg-info
	$(REMOVE_MODULES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(SOURCES) | $(BIN)/python
	$(REMOVE_MODULES)
	$(INSTALLER) --editable .
	touch $@

$(VENV)/.installed-test: $(SOURCES) | $(BIN)/python
	$(REMOVE_MODULES)
	$(INSTALLER) --editable ".[test,lint]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: $(SOURCES) | $(BIN)/python
	$(INSTALLER) --editable ".[docs]"
	touch $@ $(VENV)/.installed
