# Yao et al. (2018) at their own chain lengths and with their random starts.
output: results/full
studies:
  - file: config/studies/two_region.yaml
    mcmc: {clusters: 2, chains: 5, warmup: 100000, sweeps: 100000, seed: 1}
  - file: config/studies/three_region.yaml
    mcmc: {clusters: [2, 3], chains: 5, warmup: 100000, sweeps: 100000, seed: 1}
    single_subject: {priors: spm}
  - file: config/studies/aphasia_stand_in.yaml
    inversion: {start: random, batch_size: 10}
    mcmc: {clusters: 2, chains: 4, warmup: 100000, sweeps: 700000, seed: 1}
overrides:
  inversion: {scheme: published, shared_starts: 1}
paper:
  draws: 100
  draw_restarts: 10
