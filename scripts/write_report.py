from pathlib import Path

from hugedcm.report.writing import write_report
from hugedcm.workflow.job import job

with job(snakemake):
    files = snakemake.input.cohort, snakemake.output.page, snakemake.output.diagram
    write_report(snakemake.params.settings, *map(Path, files))
