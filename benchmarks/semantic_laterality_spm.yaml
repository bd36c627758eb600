# The same analysis with SPM's treatment of the data and its tight prior on the noise.
# This is a configuration for `snakemake --configfile`, from the top of the checkout.
studies:
  - file: benchmarks/semantic_laterality.yaml
    name: semantic_laterality_spm
    data: {noise: white, rescale: spm, detrend: mean}
    single_subject: {priors: spm}
