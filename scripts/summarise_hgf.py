from hugedcm.validation.lomakina2015.summary import summarise_calibration, summarise_study
from hugedcm.workflow.job import job, paths

with job(snakemake):
    summarise = summarise_study if snakemake.rule.endswith("study") else summarise_calibration
    summarise(paths(snakemake.input), dict(snakemake.output.items()))
