from pathlib import Path

from hugedcm.workflow.cohorts import extract
from hugedcm.workflow.job import job

with job(snakemake):
    output = snakemake.output
    extract(snakemake.params.run, Path(output.series).parent, Path(output.picture))
