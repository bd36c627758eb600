from hugedcm.dcm.likelihood import compile_kernels
from hugedcm.draws import compile_factors
from hugedcm.workflow.job import job

with job(snakemake):
    compile_kernels()
    compile_factors()
