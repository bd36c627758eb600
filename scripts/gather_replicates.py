from pathlib import Path

from hugedcm.workflow.cohorts import join_tables
from hugedcm.workflow.job import job, paths
from hugedcm.workflow.paper.figures import draw_replicates

with job(snakemake):
    table = Path(snakemake.output.table)
    join_tables(paths(snakemake.input), table)
    draw_replicates(table, Path(snakemake.output.figure))
