from pathlib import Path

from hugedcm.analysis.inversion import fit_shared
from hugedcm.workflow.job import job, paths

with job(snakemake):
    cohort, output = Path(snakemake.input.cohort), Path(snakemake.output[0])
    fit_shared(
        cohort, snakemake.params.recipe, snakemake.threads, output, *paths(snakemake.input.alone)
    )
