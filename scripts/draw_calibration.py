from pathlib import Path

from hugedcm.workflow.job import job, paths
from hugedcm.workflow.trust.rates import draw_rates

with job(snakemake):
    draw_rates(paths(snakemake.input.rates), paths(snakemake.input.grid), Path(snakemake.output[0]))
