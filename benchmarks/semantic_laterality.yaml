# The group analysis of Zeidman et al. (2019), from our own single-subject fits; see docs/group.md.
# The data are those of github.com/pzeidman/dcm-peb-example as tables, in a folder beside the checkout.
name: semantic_laterality
data:
  participants: ../../shared/data/semantic_laterality/participants.tsv
  timeseries: ../../shared/data/semantic_laterality/tables/{participant_id}_timeseries.tsv
  events: ../../shared/data/semantic_laterality/tables/{participant_id}_events.tsv
  confounds: ../../shared/data/semantic_laterality/tables/{participant_id}_confounds.tsv
  tr: 3.6
  te: 0.05
  slice_time: 3.375
model:
  regions: [lvF, ldF, rvF, rdF]
  connections: [lvF <-> ldF, rvF <-> rdF, lvF <-> rvF, ldF <-> rdF]
  driving:
    Task: [lvF, ldF, rvF, rdF]
  modulating:
    Pictures: [lvF -> lvF, ldF -> ldF, rvF -> rvF, rdF -> rdF]
    Words: [lvF -> lvF, ldF -> ldF, rvF -> rvF, rdF -> rdF]
  center_inputs: true
inversion:
  scheme: single_subject
group:
  covariates: [LI, handedness, gender, age]
  parameters: [B]
  components: all
  templates: ../../shared/data/semantic_laterality/spm/GCM_templates.mat
  families:
    task:
      words and pictures: [1, 2, 3, 4, 5, 6, 7, 8, 9]
      words: [10, 11, 12, 13, 14, 15, 16, 17, 18]
      pictures: [19, 20, 21, 22, 23, 24, 25, 26, 27]
      neither: [28]
    level:
      both: [1, 2, 3, 10, 11, 12, 19, 20, 21]
      dorsal: [4, 5, 6, 13, 14, 15, 22, 23, 24]
      ventral: [7, 8, 9, 16, 17, 18, 25, 26, 27]
      neither: [28]
    hemisphere:
      both: [1, 4, 7, 10, 13, 16, 19, 22, 25]
      left: [2, 5, 8, 11, 14, 17, 20, 23, 26]
      right: [3, 6, 9, 12, 15, 18, 21, 24, 27]
      neither: [28]
  predictors: ["B[Words:rdF->rdF]"]
