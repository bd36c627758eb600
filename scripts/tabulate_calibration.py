from pathlib import Path

from hugedcm.workflow.job import job, paths
from hugedcm.workflow.trust.rates import tabulate

with job(snakemake):
    tabulate(snakemake.wildcards.experiment, paths(snakemake.input), Path(snakemake.output[0]))
