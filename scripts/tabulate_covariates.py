from pathlib import Path

from hugedcm.analysis.selection import tabulate_covariates
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    tabulate_covariates(Path(snakemake.input[0]), Path(snakemake.output[0]), note_of(snakemake))
