from pathlib import Path

from hugedcm.workflow.job import job, note_of, paths
from hugedcm.workflow.selecting import select_restart

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.output.posterior).parent
    select_restart(cohort, paths(snakemake.input.batches), folder, note_of(snakemake))
