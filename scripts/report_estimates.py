from pathlib import Path

from hugedcm.workflow.cohorts import study_from
from hugedcm.workflow.estimates.reporting import report_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    report_estimates(study_from(snakemake.params.study), Path(snakemake.output.page).parent)
