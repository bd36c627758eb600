# A smoke test of the rules, on cohorts and chains far too small to mean anything.
#   make study ARGS="--configfile config/quick.yaml"
# The named targets `replicates`, `calibration` and `inversion_schemes` are small here too.
# Refits, SPM's posteriors, the tutorial and the export of single subjects are run by tests/group.
output: results/quick
studies:
  - file: config/studies/two_region.yaml
    simulation:
      scans: 60
      inputs: {u1: {count: 15, between: [4, 110]}}
      groups:
        - {subjects: 4, parameters: {"A[R2->R1]": 0.5, "C[u1->R1]": 0.3, "C[u2->R2]": 0.8}}
        - {subjects: 4, parameters: {"A[R2->R1]": -0.2, "C[u1->R1]": 0.8, "C[u2->R2]": 0.3}}
    inversion: &tiny {scheme: published, clusters: [1, 2], restarts: 2, shared_starts: 1, tolerance: 0.1, null_draws: 19}
    mcmc: &short {clusters: 2, chains: 2, warmup: 10, sweeps: 20}
  - file: config/studies/three_region.yaml
    simulation:
      scans: 64
      groups:
        - {subjects: 4, parameters: {"A[R1->R2]": 0.2, "A[R2->R3]": 0.3, B: 0.3, C: 0.3}}
        - {subjects: 2, parameters: {"A[R1->R2]": 0.2, "A[R1->R3]": 0.3, B: 0.1, C: 0.8}}
        - {subjects: 2, parameters: {"A[R1->R2]": -0.3, "A[R1->R3]": 0.3, B: -0.2, C: 0.8}}
    inversion: {<<: *tiny, clusters: 3}
    mcmc: {<<: *short, clusters: [2, 3]}
    single_subject: {priors: spm}
  - file: config/studies/aphasia_stand_in.yaml
    simulation:
      scans: 40
      runs: 1
      inputs: {auditory: {count: 6}}
      groups:
        - {name: control, subjects: 2, parameters: {"A[lHG->lPT]": 0.35, "A[rHG->rPT]": 0.3, C: 0.7}}
        - {name: patient, subjects: 2, parameters: {"A[lHG->lPT]": -0.3, "A[rHG->rPT]": 0.3, C: 0.3}}
    inversion: {<<: *tiny, clusters: 2}
    mcmc: *short
  - file: config/studies/two_region.yaml
    name: features
    preset: default
    simulation:
      scans: 60
      snr: 3
      inputs: {u1: {count: 15, between: [4, 110]}}
      groups:
        - {subjects: 4, parameters: {"A[R2->R1]": 0.5, "C[u1->R1]": 0.3, "C[u2->R2]": 0.8}}
        - {subjects: 4, parameters: {"A[R2->R1]": -0.2, "C[u1->R1]": 0.8, "C[u2->R2]": 0.3}}
    inversion: {<<: *tiny, scheme: collapsed, tolerance: 0.01}
    checks: {stability: 1}
    group: {covariates: group, parameters: A}
calibration: {most_draws: 1}
inversion_schemes:
  sinc_runs: 1
  noise_draws: 1
  network_draws: 1
  sweeps: 10
  samples: 10
  cohorts: [{preset: default, subjects: 4}]
hgf: {players: 2, runs: 1, proposals: 1, sweeps: 10, recovery_people: 3, most_cohorts: 1}
paper:
  draws: 1
  draw_restarts: 1
