PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: study test lint benchmarks reference pins

study: $(INSTALLED)
	$(BIN)/snakemake --cores $(CORES) $(ARGS)

test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile rules
	$(BIN)/snakemake --lint
	$(BIN)/lint-imports

benchmarks: $(INSTALLED)
	for name in speed sampling jobs scaling clustering rdcm_speed erp_speed hgf; do $(BIN)/python benchmarks/$$name.py || exit; done

# The JSON schema and the reference page, from the study file's model.
reference: $(INSTALLED)
	$(BIN)/python -m hugedcm.study.reference config/study.schema.json docs/study-file.md

# The newest versions that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --editable '.[cluster,dev,mne]' hatchling editables
	$(BIN)/pip freeze --exclude-editable > envs/requirements.txt

$(INSTALLED): envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hugedcm needs Python 3.11 or later; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --requirement envs/requirements.txt
	$(BIN)/pip install --no-deps --no-build-isolation --editable .
	touch $@
