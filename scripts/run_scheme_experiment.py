from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.schemes.experiments import run_experiment

with job(snakemake):
    run_experiment(snakemake.wildcards.experiment, snakemake.params.job, Path(snakemake.output[0]))
