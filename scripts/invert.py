from pathlib import Path

from hugedcm.analysis.inversion import invert
from hugedcm.workflow.job import job, paths

with job(snakemake):
    wildcards = snakemake.wildcards
    invert(
        cohort_file=Path(snakemake.input.cohort),
        shared_file=next(iter(paths(snakemake.input.shared)), None),
        recipe=snakemake.params.recipe,
        clusters=int(wildcards.k),
        restarts=range(int(wildcards.first), int(wildcards.last) + 1),
        threads=snakemake.threads,
        output=Path(snakemake.output[0]),
    )
