from pathlib import Path

from hugedcm.validation.yao2018.fitting import replicate
from hugedcm.workflow.job import job

with job(snakemake):
    params, draw = snakemake.params, int(snakemake.wildcards.draw)
    replicate(params.study, params.schemes, draw, Path(snakemake.output[0]))
