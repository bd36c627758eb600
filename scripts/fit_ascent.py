from pathlib import Path

from hugedcm.validation.yao2018.fitting import fit_ascent
from hugedcm.workflow.job import job

with job(snakemake):
    fit_ascent(Path(snakemake.input.cohort), snakemake.params.settings, Path(snakemake.output[0]))
