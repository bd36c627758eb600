from pathlib import Path

from hugedcm.validation.friston2016 import write_reproduction
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    folder = Path(snakemake.output[0]).parent
    write_reproduction(folder.parent / "group", folder, note_of(snakemake))
