from hugedcm.core.draws import compile_factors
from hugedcm.core.model import model_class
from hugedcm.workflow.job import job

with job(snakemake):
    model_class(snakemake.wildcards.kind).compile_kernels()
    compile_factors()
