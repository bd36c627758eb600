# Snakemake applies this to every run. Outputs are atomic, so a killed job is simply run again.
rerun-incomplete: true
keep-going: true
# The default starts a solver for each choice of jobs, which costs more than a short job does.
scheduler: greedy
