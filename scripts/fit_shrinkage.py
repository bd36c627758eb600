from pathlib import Path

from hugedcm.validation.yao2018.fitting import fit_shrinkage
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    cohort, output = Path(snakemake.input.cohort), Path(snakemake.output[0])
    fit_shrinkage(cohort, snakemake.params.settings, output, note_of(snakemake))
