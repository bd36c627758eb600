from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.report.writing import write_report
from hugedcm.workflow.job import job

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.input.cohort)
    write_report(study, cohort, Path(snakemake.output.page))
