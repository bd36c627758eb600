from pathlib import Path

from hugedcm.checks.repeating import run_check
from hugedcm.workflow.job import job, paths

with job(snakemake):
    run_check(
        check=snakemake.wildcards.check,
        param=snakemake.params.settings,
        cohort_file=Path(snakemake.input.cohort),
        posteriors=paths(snakemake.input.posteriors),
        single_fits=next(iter(paths(snakemake.input.single_fits)), None),
        output=Path(snakemake.output[0]),
    )
