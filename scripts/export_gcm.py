from pathlib import Path

from hugedcm.io.stored.assessment import load_assessment
from hugedcm.models.fmri.spm.exporting import export_gcm
from hugedcm.workflow.job import job

with job(snakemake):
    cohort, output = Path(snakemake.input.cohort), Path(snakemake.output[0])
    described = load_assessment(Path(snakemake.input.assessment)).verdict.clusters
    export_gcm(cohort, output.parent / f"K{described}" / "posterior.npz", output)
