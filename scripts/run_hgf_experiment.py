from pathlib import Path

from hugedcm.validation.lomakina2015.experiments import run_experiment
from hugedcm.workflow.job import job

with job(snakemake):
    name, output = snakemake.wildcards.experiment, Path(snakemake.output[0])
    run_experiment(name, snakemake.params.settings, output)
