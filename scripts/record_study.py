from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.recording import record_study
from hugedcm.workflow.job import job

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.input.cohort)
    manifests = [Path(file) for file in snakemake.input.files]
    record_study(study, cohort, manifests, Path(snakemake.output[0]))
