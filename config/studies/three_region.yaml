# The second simulated cohort of Yao et al. (2018). The values are those of the authors' 2018 toolbox,
# which modulates R1 -> R3; the paper's Figure 5 names R2 -> R3 instead.
name: three_region
preset: paper
data:
  tr: 2.0
  te: 0.04
model:
  regions: [R1, R2, R3]
  connections: [R1 <-> R2, R1 -> R3, R2 -> R3]
  driving: {u1: [R1]}
  modulating: {u2: [R1 -> R3]}
  steps_per_scan: 16
simulation:
  seed: 1
  scans: 256
  stability: singular_value
  inputs:
    u1: {onsets: [18.5, 22.5, 26.5, 30.5, 34.5, 38.5, 42.5], every: 64, duration: 0.125}
    u2: {onsets: [14.625], every: 128, duration: 31.875}
  groups:
    - subjects: 40
      parameters:
        A[R1->R1]: -0.7
        A[R1->R2]: 0.2
        A[R1->R3]: -0.1
        A[R2->R1]: -0.2
        A[R2->R2]: -0.6
        A[R2->R3]: 0.3
        A[R3->R3]: -0.4
        C[u1->R1]: 0.3
        B[u2:R1->R3]: 0.3
    - subjects: 20
      parameters:
        A[R1->R1]: -0.7
        A[R1->R2]: 0.1
        A[R1->R3]: 0.3
        A[R2->R1]: 0.1
        A[R2->R2]: -0.4
        A[R2->R3]: -0.1
        A[R3->R3]: -0.6
        C[u1->R1]: 0.6
        B[u2:R1->R3]: 0.1
    - subjects: 20
      parameters:
        A[R1->R1]: -0.7
        A[R1->R2]: -0.2
        A[R1->R3]: 0.3
        A[R2->R1]: 0.25
        A[R2->R2]: -0.4
        A[R2->R3]: -0.1
        A[R3->R3]: -0.6
        C[u1->R1]: 0.6
        B[u2:R1->R3]: -0.2
inversion:
  clusters: [1, 2, 3, 4]
  restarts: 10
  seed: 1
