from pathlib import Path

from hugedcm.validation.schemes.experiments import run_experiment
from hugedcm.workflow.job import job

with job(snakemake):
    run_experiment(snakemake.wildcards.experiment, snakemake.params.job, Path(snakemake.output[0]))
