from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.two_stage import read_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    read_estimates(study_from(snakemake.params.study), Path(snakemake.output.estimates).parent)
