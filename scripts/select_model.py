from pathlib import Path

from hugedcm.workflow.job import job, note_of, paths
from hugedcm.workflow.selecting import select_model

with job(snakemake):
    given, folder = snakemake.input, Path(snakemake.output.selection).parent
    posteriors, records = paths(given.posteriors), paths(given.records)
    settings = snakemake.params.settings
    select_model(Path(given.cohort), posteriors, records, settings, folder, note_of(snakemake))
