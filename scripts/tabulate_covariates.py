from pathlib import Path

from hugedcm.workflow.job import job, note_of
from hugedcm.workflow.selecting import tabulate_covariates

with job(snakemake):
    tabulate_covariates(Path(snakemake.input[0]), Path(snakemake.output[0]), note_of(snakemake))
