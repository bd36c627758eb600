from pathlib import Path

from hugedcm.validation.calibration.rates import tabulate
from hugedcm.workflow.job import job, paths

with job(snakemake):
    tabulate(snakemake.wildcards.experiment, paths(snakemake.input), Path(snakemake.output[0]))
