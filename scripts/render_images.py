from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.models.fmri.reading.jobs import render
from hugedcm.workflow.job import job

with job(snakemake):
    output = snakemake.output
    render(study_from(snakemake.params.study), Path(output.bids), Path(output.truth))
