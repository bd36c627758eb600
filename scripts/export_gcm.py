from pathlib import Path

from hugedcm.workflow.job import job, paths
from hugedcm.workflow.recording import export_gcm

with job(snakemake):
    given = snakemake.input
    export_gcm(Path(given.cohort), paths(given.posteriors), Path(snakemake.output[0]))
