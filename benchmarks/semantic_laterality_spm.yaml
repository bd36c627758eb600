# The same analysis with the subjects fitted as SPM fits them.
# This is a configuration for `snakemake --configfile`, from the top of the checkout.
studies:
  - file: benchmarks/semantic_laterality.yaml
    name: semantic_laterality_spm
    preset: toolbox
