from hugedcm.validation.schemes.summary import summarise
from hugedcm.workflow.job import job, paths

with job(snakemake):
    summarise(paths(snakemake.input), dict(snakemake.output.items()))
