from pathlib import Path

from hugedcm.workflow.job import job
from hugedcm.workflow.paper.findings import read_findings
from hugedcm.workflow.paper.reproduction import write_reproduction

with job(snakemake):
    table, page = Path(snakemake.output.table), Path(snakemake.output.page)
    write_reproduction(*read_findings(snakemake.params.sources), table, page)
