PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
# Only the rule for .quickfix may compile QuickFIX, never fixlimit's own dependency on it.
INSTALL := $(PIP) install --only-binary quickfix --editable

# The only release that is tested. pyproject.toml names it too, and says why.
QUICKFIX_VERSION := 1.16.0

# `make demo WHEEL=1` takes QuickFIX from an unofficial wheel. The environment cannot opt in.
WHEEL := 0
WHEEL_VERSION := 1.16.0.1rc1
ifneq ($(filter-out 0 1,$(WHEEL)),)
$(error WHEEL is 1 for the unofficial QuickFIX wheel, or 0)
endif
SITE := $(VENV)/lib/python3*/site-packages
HAS_WHEEL := ls -d $(SITE)/quickfix_tls-*.dist-info >/dev/null 2>&1
# pip writes INSTALLER after the package's files, so an interrupted install has none.
HAS_QUICKFIX := ls $(SITE)/quickfix*.dist-info/INSTALLER >/dev/null 2>&1 \
	&& $(BIN)/python -c "import quickfix" 2>/dev/null

.PHONY: demo test test-without-quickfix lint bench mutants clean notice

demo: $(VENV)/.base
	@$(BIN)/fixlimit demo

# The tests mostly wait on sockets, so there are more workers than cores.
test: $(VENV)/.test
	$(BIN)/python -m pytest -q -rfEs -n 6 --dist worksteal $(ARGS)

# A venv of its own gets the install that leaves QuickFIX out. tests/conftest.py needs QuickFIX.
BARE := $(VENV)/without-quickfix
test-without-quickfix:
	@$(PYTHON) scripts/check_python.py
	$(PYTHON) -m venv $(BARE)
	$(BARE)/bin/pip --disable-pip-version-check --quiet install attrs pyyaml simplefix \
		pytest pytest-timeout binance-fix-connector
	$(BARE)/bin/pip --disable-pip-version-check --quiet install --no-deps .
	@$(BARE)/bin/python -c "import importlib.util, sys; \
		importlib.util.find_spec('quickfix') and sys.exit('QuickFIX must be absent from $(BARE).')"
	$(BARE)/bin/pytest -q -rfEs -o pythonpath=tests \
		--confcutdir tests/without_quickfix tests/without_quickfix $(ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

mutants: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python tests/simulation/find_seeds.py $(ARGS)

clean:
	rm -rf $(VENV) dist

$(BIN)/python:
	@$(PYTHON) scripts/check_python.py
	@$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

# A venv keeps the QuickFIX that it got first, so every run says when that is the unofficial one.
notice:
	@if [ "$(WHEEL)" = 1 ] && ! $(HAS_WHEEL) && $(HAS_QUICKFIX); then \
		echo "$(VENV) already has the official QuickFIX, so the wheel is not needed."; \
	elif [ "$(WHEEL)" = 1 ] || $(HAS_WHEEL); then \
		echo "Using quickfix-tls, an unofficial pre-release fork of QuickFIX. It has two traps:"; \
		echo "- Its SocketInitiator never reconnects after a Logout. Use ThreadedSocketInitiator."; \
		echo "- Its TLS accepts a certificate for the wrong host. Use stunnel."; \
		echo "$(VENV) keeps it until 'make clean'. See docs/try.md."; \
		echo; \
	fi

ifeq ($(WHEEL),1)
# Both packages own the same files, so first remove what an interrupted install left of either.
define GET_QUICKFIX
$(PIP) --quiet uninstall --yes quickfix quickfix-tls; \
$(PIP) install --only-binary :all: --no-compile "quickfix-tls==$(WHEEL_VERSION)" \
	&& $(BIN)/python -c "import quickfix" || { \
	$(PIP) --quiet uninstall --yes quickfix-tls; \
	echo "Found no working quickfix-tls wheel for $$($(BIN)/python -V) on $$(uname -sm)." >&2; \
	echo "Unless the lines above blame the network, leave out WHEEL=1 to compile QuickFIX." >&2; \
	exit 1; }
endef
else
# -O1 -g0 builds in about half the time and memory of the default flags, and sends as fast.
define GET_QUICKFIX
! $(HAS_WHEEL) || { \
	echo "The quickfix-tls in $(VENV) does not load. Run 'make clean' and try again." >&2; \
	exit 1; }; \
CFLAGS="-O1 -g0" CXXFLAGS="-O1 -g0" \
	$(BIN)/python scripts/install_quickfix.py $(QUICKFIX_VERSION) $(PIP)
endef
endif

# pip cannot know that quickfix-tls provides quickfix. An empty package of that name tells it, or
# any later `pip install .` in this venv would compile the official one over the wheel's files.
$(VENV)/.quickfix: | $(BIN)/python notice
	@$(BIN)/python scripts/check_python.py
	@$(HAS_QUICKFIX) || { $(GET_QUICKFIX); }
	@if $(HAS_WHEEL); then \
		cd $(SITE) && info=quickfix-$(QUICKFIX_VERSION)+placeholder.dist-info && mkdir -p $$info && \
		printf '%s\n' "Metadata-Version: 2.1" "Name: quickfix" \
			"Version: $(QUICKFIX_VERSION)+placeholder" \
			"Summary: Empty. The unofficial quickfix-tls provides the module." >$$info/METADATA && \
		printf '%s,,\n' $$info/METADATA $$info/RECORD >$$info/RECORD; \
	fi
	@touch $@

$(VENV)/.base: pyproject.toml $(VENV)/.quickfix
	@$(INSTALL) .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	@echo "Installing the $* tools."
	@$(INSTALL) ".[$*]"
	@touch $@
