from pathlib import Path

from hugedcm.analysis.known_groups.models import refit_models
from hugedcm.analysis.known_groups.setting import load_analysis
from hugedcm.workflow.job import job

with job(snakemake):
    cohort, posteriors = Path(snakemake.input.cohort), Path(snakemake.input.posteriors)
    folder = Path(snakemake.output[0]).parent
    analysis = load_analysis(snakemake.params.settings, cohort, posteriors, folder, note=None)
    refit_models(analysis, posteriors, snakemake.params.fitting, snakemake.threads)
