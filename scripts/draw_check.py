from pathlib import Path

from hugedcm.checks.tables import draw_check
from hugedcm.workflow.job import job, note_of, paths

with job(snakemake):
    output = Path(snakemake.output[0])
    draw_check(snakemake.wildcards.check, paths(snakemake.input), output, note_of(snakemake))
