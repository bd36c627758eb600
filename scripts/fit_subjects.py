from pathlib import Path

from hugedcm.analysis.subjects import fit_subjects
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.output.posterior).parent
    fit_subjects(cohort, snakemake.params.settings, snakemake.threads, folder, note_of(snakemake))
