from pathlib import Path

from hugedcm.analysis.selection import select_restart
from hugedcm.workflow.job import job, note_of, paths

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.output.posterior).parent
    batches, records = paths(snakemake.input.batches), Path(snakemake.output.records)
    select_restart(cohort, batches, folder, records, note_of(snakemake))
