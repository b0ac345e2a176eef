# make demo   plan the example and run it as ROS 2 nodes; writes out/demo/
# make live   run an inspection with photos, and open its live page
# make check  lint, type-check, and the tests that need no nodes
# make test   lint, type-check and test
# make test-field   patrols over a bad link and in Gazebo, and the lengthy tests; needs root
# make test-colcon  build the package with colcon and run it, which takes minutes more
# make test-oldest  the tests without nodes, on the libraries of Humble; needs python3.10
#
# The others use a sourced ROS 2 where there is one, and else get it from PyPI.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Node tests mostly wait, so three workers suit two cores. Reordered, the longest files come last.
WORKERS := -n 3 --dist loadfile --no-loadscope-reorder
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Many container images set this, and each node and command would then compile the source again.
unexport PYTHONDONTWRITEBYTECODE

ifdef ROS_DISTRO
VENV_OPTIONS := --system-site-packages
# The compiled parts of ROS were built against its own NumPy, which must therefore stay.
PACKAGES := -e '.[test]' -r requirements-ros.txt "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
else
PACKAGES := -e '.[ros,test]'
endif

.PHONY: demo live check test test-field test-colcon test-oldest lint clean

demo: $(VENV)/.installed
	$(BIN)/dyncov run config/paper.yaml --periods 2 -o out/demo

live: $(VENV)/.installed
	$(BIN)/dyncov run config/inspection.yaml --hours 24 --speed 5 --web 8080 --open -o out/live

check: lint
	$(BIN)/pytest $(WORKERS) -m 'not ros and not gazebo and not slow and not field and not lengthy' $(PYTEST_OPTIONS)

test: lint
	$(BIN)/pytest $(WORKERS) -m 'not colcon and not field and not lengthy' $(PYTEST_OPTIONS)

# The field tests wait far more than they compute, and must not have to compete for the cores.
test-field: $(VENV)/.installed
	$(BIN)/pytest -n 2 -m lengthy $(PYTEST_OPTIONS)
	$(BIN)/pytest -n 4 --dist load --maxschedchunk 1 -m field $(PYTEST_OPTIONS)

test-colcon: $(VENV)/.installed
	$(BIN)/pytest -m colcon $(PYTEST_OPTIONS)

test-oldest:
	python3.10 -m venv $(VENV)/oldest
	$(VENV)/oldest/bin/pip install --quiet -e '.[test]' -r requirements-ros.txt 'scipy==1.8.*'
	$(VENV)/oldest/bin/pytest $(WORKERS) -m 'not ros and not gazebo and not colcon and not field' $(PYTEST_OPTIONS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build out *.egg-info

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null || \
		$(call stop,Python 3.10 or later is needed: install it and run make PYTHON=python3.12)
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || \
		$(call stop,Python cannot make virtual environments: install python3-venv)
	@test -f "$$($(PYTHON) -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" || \
		$(call stop,The headers of Python are missing: install python3-dev)
	@command -v c++ >/dev/null || $(call stop,A C++ compiler is missing: install g++)
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	$(BIN)/pip install --quiet $(PACKAGES)
	@touch $@

stop = { echo '$(1)' >&2; exit 1; }
