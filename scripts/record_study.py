from pathlib import Path

from hugedcm.workflow.cohorts import study_from
from hugedcm.workflow.job import job
from hugedcm.workflow.recording import record_study

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.input.cohort)
    manifests = [Path(file) for file in snakemake.input.files]
    record_study(study, cohort, manifests, Path(snakemake.output[0]))
