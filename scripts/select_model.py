from pathlib import Path

from hugedcm.analysis.selection import select_model
from hugedcm.workflow.job import job, note_of, paths

with job(snakemake):
    given, folder = snakemake.input, Path(snakemake.output.selection).parent
    posteriors, records = paths(given.posteriors), paths(given.records)
    settings = snakemake.params.settings
    select_model(Path(given.cohort), posteriors, records, settings, folder, note_of(snakemake))
