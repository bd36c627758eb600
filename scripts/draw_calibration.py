from pathlib import Path

from hugedcm.validation.calibration.rates import draw_rates
from hugedcm.workflow.job import job, paths

with job(snakemake):
    draw_rates(paths(snakemake.input.rates), paths(snakemake.input.grid), Path(snakemake.output[0]))
