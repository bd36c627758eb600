from pathlib import Path

from hugedcm.analysis.figures import draw_subjects
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.input.posterior).parent
    draw_subjects(cohort, folder, Path(snakemake.output[0]), note_of(snakemake))
