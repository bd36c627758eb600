from pathlib import Path

from hugedcm.workflow.drawing import draw_chains
from hugedcm.workflow.job import job, note_of, settings_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.input.clusters).parent
    draw_chains(cohort, folder, settings_of(snakemake.params.groups), note_of(snakemake))
