from pathlib import Path

from hugedcm.analysis.figures import draw_evidence
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    given, output = snakemake.input, Path(snakemake.output[0])
    draw_evidence(Path(given.selection), Path(given.restarts), output, note_of(snakemake))
