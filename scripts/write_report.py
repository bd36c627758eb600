from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.report.writing import write_report

with job(snakemake):
    files = snakemake.input.cohort, snakemake.output.page, snakemake.output.diagram
    write_report(snakemake.params.settings, *map(Path, files))
