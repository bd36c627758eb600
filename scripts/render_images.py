from pathlib import Path

from hugedcm.analysis.cohorts import render, study_from
from hugedcm.workflow.job import job

with job(snakemake):
    output = snakemake.output
    render(study_from(snakemake.params.study), Path(output.bids), Path(output.truth))
