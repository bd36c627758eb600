import json
from pathlib import Path

from hugedcm.analysis.figures import draw_fit
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.input.posterior).parent
    groups = json.loads(snakemake.params.groups)
    draw_fit(cohort, folder, groups, dict(snakemake.output.items()), note_of(snakemake))
