from pathlib import Path

from hugedcm.validation.zeidman2019 import compare_with_tutorial
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    output = Path(snakemake.output[0])
    compare_with_tutorial(output.parent, output, note_of(snakemake))
