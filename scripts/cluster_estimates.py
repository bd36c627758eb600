from pathlib import Path

from hugedcm.workflow.cohorts import study_from
from hugedcm.workflow.estimates.clustering import cluster_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    manifests = [Path(file) for file in snakemake.input.files]
    cluster_estimates(
        study_from(snakemake.params.study), manifests, Path(snakemake.input.estimates).parent
    )
