# Every target installs what it needs into a venv: on top of the sourced ROS if there is one,
# otherwise with the pinned ROS wheels. The two kinds never share a folder.
ifdef AMENT_PREFIX_PATH
VENV := .venv-$(or $(ROS_DISTRO),ros)
else
VENV := .venv
GENERATORS := $(VENV)/.generators
endif

export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
export OPENBLAS_NUM_THREADS := 1
RUN := $(VENV)/bin/python
INPUTS := setup.py package.xml constraints.txt tools/environment.sh
JOBS ?= auto
# A file's tests stay in one process, where they share its simulated runs.
PARALLEL := --numprocesses $(JOBS) --dist loadfile

.PHONY: quick test test-jazzy lint demo bench interfaces
.NOTPARALLEL:

quick: lint
	$(RUN) -m pytest $(PARALLEL) -m "not slow" $(ARGS)

test: lint interfaces
	$(RUN) -m pytest $(PARALLEL) $(ARGS)
	tools/jazzy.sh $(PARALLEL) $(ARGS)

test-jazzy:
	tools/jazzy.sh $(PARALLEL) $(ARGS)

lint: $(VENV)/.dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

demo: $(VENV)/.offline
	$(RUN) -m kf_ros.cli.main demo $(ARGS)

bench: interfaces
	$(RUN) -m bench $(ARGS)

interfaces: $(VENV)/.dev $(GENERATORS)
	$(RUN) tools/generate_interfaces.py

$(VENV)/.offline: $(INPUTS)
	tools/environment.sh $(VENV) offline
	@touch $@

$(VENV)/.dev: $(INPUTS)
	tools/environment.sh $(VENV) offline cluster dev
	@touch $@ $(VENV)/.offline

$(VENV)/.generators: tools/interface-requirements.txt constraints.txt | $(VENV)/.dev
	$(RUN) -m pip install --quiet --constraint constraints.txt --requirement $<
	@touch $@
