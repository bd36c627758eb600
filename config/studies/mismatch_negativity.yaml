# The simulated EEG study of Friston et al. (2016); docs/erp.md has the results.
# Theirs: the network, the condition effects, the groups, the spread of subjects, the noise, and the
# eight models. Ours, since their fit of a grand average is not available: the prior means as the
# means of all other parameters, 64 samples, and a spherical head with a BioSemi cap.
name: mismatch_negativity
subject_model: erp
data:
  montage: biosemi128
model:
  sources: [lA1, rA1, lSTG, rSTG, rIFG]
  positions:
    lA1: [-42, -22, 7]
    rA1: [46, -14, 8]
    lSTG: [-61, -32, 8]
    rSTG: [59, -25, 8]
    rIFG: [46, 20, 8]
  forward: [lA1 -> lSTG, rA1 -> rSTG, rSTG -> rIFG]
  backward: [lSTG -> lA1, rSTG -> rA1, rIFG -> rSTG]
  lateral: [lSTG <-> rSTG]
  driving: [lA1, rA1]
  onset: 60
  modulating:
    deviant: [lA1 -> lA1, rA1 -> rA1, lSTG -> lSTG, rSTG -> rSTG, lA1 <-> lSTG, rA1 <-> rSTG]
simulation:
  seed: 1
  samples: 64
  step: 4
  snr: 8
  smoothness: 32
  covariates:
    age: {mean: 40, sd: 10} # A confound without any effect.
  sd: # Otherwise a quarter of the prior's.
    B[deviant:lSTG->lA1]: 0
    B[deviant:rSTG->rA1]: 0
  groups: # Their intrinsic effects lie two SDs, 0.177, to either side of 0.1 (A1) and 0.3 (STG).
    - name: control
      subjects: 8
      parameters:
        B[deviant:lA1->lA1]: 0.277
        B[deviant:rA1->rA1]: 0.277
        B[deviant:lSTG->lSTG]: 0.477
        B[deviant:rSTG->rSTG]: 0.477
        B[deviant:lA1->lSTG]: 0.3
        B[deviant:rA1->rSTG]: 0.3
    - name: patient
      subjects: 8
      parameters:
        B[deviant:lA1->lA1]: -0.077
        B[deviant:rA1->rA1]: -0.077
        B[deviant:lSTG->lSTG]: 0.123
        B[deviant:rSTG->rSTG]: 0.123
        B[deviant:lA1->lSTG]: 0.3
        B[deviant:rA1->rSTG]: 0.3
group:
  covariates: [group, age]
  models: # The paper's Table 1.
    all three: {}
    intrinsic + backward:
      without: ["B[*A1->*STG]"]
    intrinsic + forward:
      without: ["B[*STG->*A1]"]
    intrinsic:
      without: ["B[*A1->*STG]", "B[*STG->*A1]"]
    forward + backward:
      without: ["B[*A1->*A1]", "B[*STG->*STG]"]
    backward:
      without: ["B[*A1->*A1]", "B[*STG->*STG]", "B[*A1->*STG]"]
    forward:
      without: ["B[*A1->*A1]", "B[*STG->*STG]", "B[*STG->*A1]"]
    none:
      without: [B]
  refit: true
  shuffles: 20
  seed: 1
