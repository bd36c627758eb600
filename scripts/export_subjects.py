from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.subjects import export_subjects

with job(snakemake):
    given = snakemake.input
    export_subjects(Path(given.cohort), Path(given.posterior), Path(snakemake.output[0]))
