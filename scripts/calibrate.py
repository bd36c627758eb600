from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.trust.experiments import run_batch

with job(snakemake):
    run_batch(snakemake.params.job, Path(snakemake.output[0]))
