from pathlib import Path

from hugedcm.models.fmri.reading.jobs import extract
from hugedcm.workflow.job import job

with job(snakemake):
    output = snakemake.output
    folder = Path(output.series).parent
    extract(snakemake.params.run, folder, Path(output.picture), Path(output.warnings))
