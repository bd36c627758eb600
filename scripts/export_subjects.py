from pathlib import Path

from hugedcm.models.fmri.spm.exporting import export_subjects
from hugedcm.workflow.job import job

with job(snakemake):
    given = snakemake.input
    export_subjects(Path(given.cohort), Path(given.posterior), Path(snakemake.output[0]))
