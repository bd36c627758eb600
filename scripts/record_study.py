from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.recording import record_study
from hugedcm.workflow.job import job
from hugedcm.workflow.manifests import listed_in

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.input.cohort)
    checksums = {
        path: one for file in snakemake.input.files for path, one in listed_in(Path(file)).items()
    }
    record_study(study, cohort, checksums, Path(snakemake.output[0]))
