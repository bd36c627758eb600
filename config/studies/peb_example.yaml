# The worked example of Friston et al. (2016), carried over to fMRI. The original used an EEG model
# of the mismatch negativity. Its network, model space, sample, signal-to-noise ratio and rule for
# the spread of subjects (a sixteenth of the prior variance) are kept; the mean strengths are ours.
name: peb_example
data:
  tr: 2.0
  te: 0.04
model:
  regions: [lA1, rA1, lST, rST, PF]
  connections: [lA1 <-> lST, rA1 <-> rST, lST <-> PF, rST <-> PF, lST <-> rST]
  driving: {tone: [lA1, rA1]}
  modulating:
    oddball:
      [lA1 -> lA1, rA1 -> rA1, lST -> lST, rST -> rST, lA1 <-> lST, rA1 <-> rST]
  steps_per_scan: 8
simulation:
  seed: 1
  scans: 256
  snr: 8
  inputs:
    tone: {count: 48, duration: 4}
    oddball: {onsets: [32], every: 64, duration: 32}
  covariates:
    age: {mean: 40, sd: 10} # A confound without any effect, as in the paper.
  connectivity_sd:
    A: 0.03125
    B: 0.0884
    C: 0.25
    B[oddball:lST->lA1]: 0
    B[oddball:rST->rA1]: 0
  groups: # Their intrinsic modulations lie two SDs to either side of -0.3.
    - name: control
      subjects: 8
      parameters:
        <<: &shared
          C: 1.0
          A[lA1->lST]: 0.25
          A[rA1->rST]: 0.25
          A[lST->PF]: 0.2
          A[rST->PF]: 0.2
          A[lST->lA1]: -0.1
          A[rST->rA1]: -0.1
          A[PF->lST]: -0.1
          A[PF->rST]: -0.1
          A[lST->rST]: 0.1
          A[rST->lST]: 0.1
          B[oddball:lA1->lST]: 0.2
          B[oddball:rA1->rST]: 0.2
          B[oddball:lST->lA1]: 0
          B[oddball:rST->rA1]: 0
        B: -0.477
    - name: patient
      subjects: 8
      parameters:
        <<: *shared
        B: -0.123
inversion:
  scheme: single_subject
single_subject:
  variance: {B: 0.125}
group:
  covariates: [group, age]
  models: # The paper's Table 1.
    all three: {}
    intrinsic + backward:
      without: ["B[*A1->*ST]"]
    intrinsic + forward:
      without: ["B[*ST->*A1]"]
    intrinsic:
      without: ["B[*A1->*ST]", "B[*ST->*A1]"]
    forward + backward:
      without: ["B[*A1->*A1]", "B[*ST->*ST]"]
    backward:
      without: ["B[*A1->*A1]", "B[*ST->*ST]", "B[*A1->*ST]"]
    forward:
      without: ["B[*A1->*A1]", "B[*ST->*ST]", "B[*ST->*A1]"]
    none:
      without: [B]
  families:
    intrinsic: {with: [1, 2, 3, 4], without: [5, 6, 7, 8]}
    forward: {with: [1, 3, 5, 7], without: [2, 4, 6, 8]}
    backward: {with: [1, 2, 5, 6], without: [3, 4, 7, 8]}
  refit: true
  shuffles: 20
  seed: 1
