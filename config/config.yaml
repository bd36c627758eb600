# What `make study` runs: the whole of Yao et al. (2018), with shorter chains than theirs.
# config/full.yaml has their chain lengths and random starts, and config/quick.yaml is a smoke test.
studies:
  - file: config/studies/two_region.yaml
    mcmc: {clusters: 2, chains: 4, warmup: 200, sweeps: 800, seed: 1}
  - file: config/studies/three_region.yaml
    mcmc: {clusters: [2, 3], chains: 4, warmup: 300, sweeps: 4000, seed: 1}
    single_subject: {priors: spm}
  - file: config/studies/aphasia_stand_in.yaml
    # This tolerance takes a third of the default's time, and stops about 1 nat lower.
    inversion: {batch_size: 50, tolerance: 0.1}
    mcmc: {clusters: 2, chains: 4, warmup: 300, sweeps: 4000, seed: 1}
overrides:
  # The authors' scheme, from one start as in their toolbox. `paper` fits `ascent` beside it.
  # The fewest simulated cohorts that can give p = 0.05 spare the replicates most of their time.
  inversion: {scheme: published, shared_starts: 1, null_draws: 19}
paper:
  draws: 20
  draw_restarts: 3
