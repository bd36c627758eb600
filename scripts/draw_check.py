from pathlib import Path

from hugedcm.workflow.job import job, note_of, paths
from hugedcm.workflow.trust.tabulating import draw_check

with job(snakemake):
    output = Path(snakemake.output[0])
    draw_check(snakemake.wildcards.check, paths(snakemake.input), output, note_of(snakemake))
