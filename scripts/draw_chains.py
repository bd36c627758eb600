import json
from pathlib import Path

from hugedcm.analysis.figures import draw_chains
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.input.clusters).parent
    draw_chains(cohort, folder, json.loads(snakemake.params.groups), note_of(snakemake))
