# The simulation of Friston et al. (2016) by our defaults, and the same cohort as SPM would treat it.
#   snakemake --cores 2 --configfile config/friston2016.yaml -- friston2016
studies:
  - config/studies/mismatch_negativity.yaml
  - file: config/studies/mismatch_negativity.yaml
    name: mismatch_negativity_spm
    preset: toolbox
    inversion: {scheme: single_subject}
