from pathlib import Path

from hugedcm.analysis.cohorts import join_tables
from hugedcm.workflow.job import job, paths

with job(snakemake):
    join_tables(paths(snakemake.input), Path(snakemake.output[0]))
