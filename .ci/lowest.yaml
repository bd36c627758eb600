# Too small to mean anything. It goes from simulated images to the report, to use every library.
name: lowest
data: {tr: 2.0, te: 0.04}
model: {regions: [R1, R2], connections: [R1 -> R2], driving: {u: [R1]}, steps_per_scan: 8}
simulation:
  images: true
  scans: 80
  snr: 3
  inputs: {u: {onsets: [10], every: 40, duration: 16}}
  groups:
    - {subjects: 2, parameters: {"A[R1->R2]": 0.5, C: 0.6}}
    - {subjects: 2, parameters: {"A[R1->R2]": -0.4, C: 0.6}}
inversion: {clusters: 2, restarts: 2, shared_starts: 1}
mcmc: {clusters: 2, chains: 2, warmup: 10, sweeps: 20}
group: {parameters: A}
