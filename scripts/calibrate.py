from pathlib import Path

from hugedcm.validation.calibration.experiments import run_batch
from hugedcm.workflow.job import job

with job(snakemake):
    run_batch(snakemake.params.job, Path(snakemake.output[0]))
