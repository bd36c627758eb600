from pathlib import Path

from hugedcm.analysis.subjects import export_subjects
from hugedcm.workflow.job import job

with job(snakemake):
    given = snakemake.input
    export_subjects(Path(given.cohort), Path(given.posterior), Path(snakemake.output[0]))
