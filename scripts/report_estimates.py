from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.report.estimates import report_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    report_estimates(study_from(snakemake.params.study), Path(snakemake.output.page).parent)
