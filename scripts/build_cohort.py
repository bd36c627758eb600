from pathlib import Path

from hugedcm.workflow.cohorts import build, study_from
from hugedcm.workflow.job import job

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.output.cohort)
    build(study, cohort.with_name("timeseries"), cohort, Path(snakemake.output.runs))
