# `make demo` and `make test` need only Python 3.10 to 3.13; each installs what it needs.
PYTHON ?= python3
VENV ?= .venv
DATA ?= data
BIN = $(VENV)/bin
TRAIN = $(BIN)/pvscout-train train --data $(DATA) --out build/models --resume --overwrite
TRAINED = build/trained
DJI_TESTS = tests/capture/test_dji_extra.py

.PHONY: demo test test-dji lint models

demo: $(VENV)/.edge
	$(BIN)/pvscout demo $(ARGS)

test: $(VENV)/.all
	$(BIN)/python -m pytest -n 2 --dist loadfile --ignore $(DJI_TESTS) $(ARGS)

# Apart, since the extra is AGPL and needs PYTHON to be 3.12 or later.
test-dji:
	$(PYTHON) -m venv $(VENV)-dji
	$(VENV)-dji/bin/pip install --quiet --editable '.[dji]' hypothesis pytest
	$(VENV)-dji/bin/python -m pytest $(DJI_TESTS)

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Rebuilds the shipped models in build/models. Run it again to resume.
models: $(TRAINED)/cnn
	$(BIN)/pvscout-train fit-limits build/models --data $(DATA)

$(TRAINED)/unet: | $(VENV)/.all $(DATA)/raptor-modules
	$(TRAIN) unet
	mkdir -p $(@D) && touch $@

$(TRAINED)/verdict: $(TRAINED)/unet
	$(TRAIN) verdict
	touch $@

$(TRAINED)/cnn: | $(TRAINED)/verdict
	$(TRAIN) cnn --set teacher=efficientnet-lite0
	touch $@

$(DATA)/raptor-modules: | $(VENV)/.all
	$(BIN)/pvscout-train fetch --out $(DATA)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.edge: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.all: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[train,imagenet,mavlink,test,lint]'
	touch $@ $(VENV)/.edge
