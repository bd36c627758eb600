# Snakemake applies this to every run. Outputs are atomic, so a killed job is simply run again.
rerun-incomplete: true
keep-going: true
