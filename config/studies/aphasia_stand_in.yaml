# A simulated stand-in for the aphasia cohort of Yao et al. (2018), whose data are not public.
# Sample sizes, runs, timing and network are the paper's. Stimuli and parameter values are ours: the
# groups differ on the connections that the paper names, by amounts that say nothing about patients.
name: aphasia_stand_in
note: simulated stand-in
preset: paper
data:
  tr: 3.15
  te: 0.05
model:
  regions: [lPT, rPT, lHG, rHG]
  connections: [lHG <-> lPT, rHG <-> rPT, lHG <-> rHG, lPT <-> rPT]
  driving: {auditory: [lHG, rHG]}
simulation:
  seed: 1
  scans: 122
  runs: 4
  images: true
  inputs:
    auditory: {count: 24, duration: 7}
  groups:
    - name: control
      subjects: 26
      parameters:
        A[lHG->lHG]: -0.6
        A[rHG->rHG]: -0.6
        A[lPT->lPT]: -0.6
        A[rPT->rPT]: -0.6
        A[lHG->lPT]: 0.35
        A[lPT->lHG]: 0.1
        A[rHG->rPT]: 0.3
        A[rPT->rHG]: 0.1
        A[lHG->rHG]: 0.1
        A[rHG->lHG]: 0.15
        A[lPT->rPT]: 0.1
        A[rPT->lPT]: 0.15
        C[auditory->lHG]: 0.7
        C[auditory->rHG]: 0.6
    - name: patient
      subjects: 11
      parameters:
        A[lHG->lHG]: -0.85
        A[rHG->rHG]: -0.6
        A[lPT->lPT]: -0.85
        A[rPT->rPT]: -0.6
        A[lHG->lPT]: 0.2
        A[lPT->lHG]: -0.15
        A[rHG->rPT]: 0.55
        A[rPT->rHG]: -0.15
        A[lHG->rHG]: 0.25
        A[rHG->lHG]: -0.1
        A[lPT->rPT]: 0.1
        A[rPT->lPT]: -0.1
        C[auditory->lHG]: 0.7
        C[auditory->rHG]: 0.85
inversion:
  clusters: [1, 2, 3]
  restarts: 100
  seed: 1
