from pathlib import Path

from hugedcm.workflow.cohorts import study_from
from hugedcm.workflow.estimates.clustering import read_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    read_estimates(study_from(snakemake.params.study), Path(snakemake.output.estimates).parent)
