from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.paper.fitting import fit_ascent

with job(snakemake):
    fit_ascent(Path(snakemake.input.cohort), snakemake.params.settings, Path(snakemake.output[0]))
