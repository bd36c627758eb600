from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.paper.replicates import replicate

with job(snakemake):
    params, draw = snakemake.params, int(snakemake.wildcards.draw)
    replicate(params.study, params.schemes, draw, Path(snakemake.output[0]))
