from pathlib import Path

from hugedcm.validation.yao2018.claims import write_reproduction
from hugedcm.validation.yao2018.findings import read_findings
from hugedcm.workflow.job import job

with job(snakemake):
    table, page = Path(snakemake.output.table), Path(snakemake.output.page)
    write_reproduction(*read_findings(snakemake.params.sources), table, page)
