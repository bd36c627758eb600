from pathlib import Path

from hugedcm.analysis.cohorts import join_tables
from hugedcm.validation.yao2018.figures import draw_replicates
from hugedcm.workflow.job import job, paths

with job(snakemake):
    table = Path(snakemake.output.table)
    join_tables(paths(snakemake.input), table)
    draw_replicates(table, Path(snakemake.output.figure))
