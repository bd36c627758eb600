from pathlib import Path

from hugedcm.analysis.figures import draw_separation
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    files = snakemake.input.assessment, snakemake.input.assignments, snakemake.output[0]
    draw_separation(*map(Path, files), note_of(snakemake))
