from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.io.stored.subjects import save_posteriors
from hugedcm.models.posteriors.reading import read_spm_posteriors
from hugedcm.workflow.job import job

with job(snakemake):
    posteriors = read_spm_posteriors(study_from(snakemake.params.settings))
    save_posteriors(Path(snakemake.output[0]), posteriors)
