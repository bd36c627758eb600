from pathlib import Path

from hugedcm.analysis.cohorts import build, study_from
from hugedcm.workflow.job import job, paths

with job(snakemake):
    study, cohort = study_from(snakemake.params.study), Path(snakemake.output.cohort)
    warnings = paths(snakemake.input.get("warnings", []))
    build(study, cohort.with_name("timeseries"), cohort, Path(snakemake.output.runs), warnings)
