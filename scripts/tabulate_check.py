from pathlib import Path

from hugedcm.checks.tables import tabulate_check
from hugedcm.workflow.job import job, note_of, paths

with job(snakemake):
    parts, posteriors = paths(snakemake.input.parts), paths(snakemake.input.posteriors)
    output = Path(snakemake.output[0])
    tabulate_check(snakemake.wildcards.check, parts, posteriors, output, note_of(snakemake))
