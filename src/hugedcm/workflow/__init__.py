"""What the Snakemake rules ask of the library: the plan of a run, and each stage's work."""
