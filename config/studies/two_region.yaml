# The first simulated cohort of Yao et al. (2018). The values are those of the authors' 2018 toolbox.
name: two_region
preset: paper
data:
  tr: 2.0
  te: 0.04
model:
  regions: [R1, R2]
  connections: [R2 -> R1]
  driving: {u1: [R1], u2: [R2]}
  steps_per_scan: 20
simulation:
  seed: 1
  scans: 300
  stability: singular_value
  inputs:
    u1: {count: 75, between: [20, 580], duration: 0.4}
    u2: {onsets: [30], every: 60, duration: 30}
  groups:
    - subjects: 20
      parameters:
        A[R1->R1]: -0.4
        A[R2->R1]: 0.5
        A[R2->R2]: -0.6
        C[u1->R1]: 0.3
        C[u2->R2]: 0.8
    - subjects: 20
      parameters:
        A[R1->R1]: -0.6
        A[R2->R1]: -0.2
        A[R2->R2]: -0.4
        C[u1->R1]: 0.8
        C[u2->R2]: 0.3
inversion:
  clusters: [1, 2, 3, 4]
  restarts: 10
  seed: 1
