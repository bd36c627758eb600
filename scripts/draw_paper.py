from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.paper.figures import draw_paper
from hugedcm.workflow.paper.findings import read_findings

with job(snakemake):
    draw_paper(*read_findings(snakemake.params.sources), Path(snakemake.output[0]).parent)
