from hugedcm.core.draws import compile_factors
from hugedcm.models.fmri.likelihood import compile_kernels
from hugedcm.workflow.job import job

with job(snakemake):
    compile_kernels()
    compile_factors()
