from pathlib import Path

from hugedcm.workflow.job import job, note_of
from hugedcm.workflow.paper.shrinkage import fit_shrinkage

with job(snakemake):
    cohort, output = Path(snakemake.input.cohort), Path(snakemake.output[0])
    fit_shrinkage(cohort, snakemake.params.settings, output, note_of(snakemake))
