from pathlib import Path

from hugedcm.analysis.known_groups.setting import load_analysis, run_analysis
from hugedcm.workflow.job import job, note_of

with job(snakemake):
    files = Path(snakemake.input.cohort), Path(snakemake.input.posteriors)
    folder = Path(snakemake.output[0]).parent
    analysis = load_analysis(snakemake.params.settings, *files, folder, note_of(snakemake))
    run_analysis(snakemake.params.analysis, analysis)
