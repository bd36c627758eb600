from pathlib import Path

from hugedcm.workflow.drawing import draw_fit
from hugedcm.workflow.job import job, note_of, settings_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.input.posterior).parent
    groups = settings_of(snakemake.params.groups)
    draw_fit(cohort, folder, groups, dict(snakemake.output.items()), note_of(snakemake))
