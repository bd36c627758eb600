from pathlib import Path

from hugedcm.workflow.job import job, note_of
from hugedcm.workflow.subjects import fit_subjects

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.output.posterior).parent
    fit_subjects(cohort, snakemake.params.settings, snakemake.threads, folder, note_of(snakemake))
