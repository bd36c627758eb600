import json
from functools import partial
from pathlib import Path

from hugedcm.analysis.subjects import fit_each
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.models.hgf.comparison import compare_variants
from hugedcm.study.subjects import SingleSubject
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    fit = partial(fit_each, settings=SingleSubject.model_validate_json(snakemake.params.settings))
    cohort, names = Path(snakemake.input.cohort), json.loads(snakemake.params.variants)
    folder = Path(snakemake.output.summary).parent
    compare_variants(load_stored_cohort(cohort), names, fit, folder, note_of(snakemake))
