from hugedcm.workflow.job import job, paths
from hugedcm.workflow.schemes.summary import summarise

with job(snakemake):
    summarise(paths(snakemake.input), dict(snakemake.output.items()))
