from pathlib import Path

from hugedcm.models.fmri.spm.exporting import export_gcm
from hugedcm.workflow.job import job, paths

with job(snakemake):
    given = snakemake.input
    export_gcm(Path(given.cohort), paths(given.posteriors), Path(snakemake.output[0]))
