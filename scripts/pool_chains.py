from pathlib import Path

from hugedcm.analysis.mcmc import pool_chains
from hugedcm.workflow.job import job, note_of, paths

with job(snakemake):
    cohort, folder = Path(snakemake.input.cohort), Path(snakemake.output.clusters).parent
    pool_chains(cohort, paths(snakemake.input.chains), folder, note_of(snakemake))
