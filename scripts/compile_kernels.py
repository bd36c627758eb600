from hugedcm.dcm.likelihood import compile_kernels
from hugedcm.workflow.job import job

with job(snakemake):
    compile_kernels()
