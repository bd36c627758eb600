from pathlib import Path

from hugedcm.validation.yao2018.figures import draw_paper
from hugedcm.validation.yao2018.findings import read_findings
from hugedcm.workflow.job import job

with job(snakemake):
    draw_paper(*read_findings(snakemake.params.sources), Path(snakemake.output[0]).parent)
