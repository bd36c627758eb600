from pathlib import Path

from hugedcm.workflow.cohorts import study_from
from hugedcm.workflow.job import job, paths
from hugedcm.workflow.recording import record_study

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.input.cohort)
    record_study(study, cohort, paths(snakemake.input.files), Path(snakemake.output[0]))
