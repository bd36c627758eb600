from pathlib import Path

from hugedcm.analysis.mcmc import run_chain
from hugedcm.workflow.job import job

with job(snakemake):
    run_chain(
        cohort_file=Path(snakemake.input.cohort),
        shared_file=Path(snakemake.input.shared),
        settings=snakemake.params.settings,
        clusters=int(snakemake.wildcards.k),
        number=int(snakemake.wildcards.chain),
        output=Path(snakemake.output[0]),
    )
