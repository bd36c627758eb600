subject_model: rdcm
data:
  participants: ../../../shared/data/cni_adhd/participants.tsv
  timeseries: ../../../shared/data/cni_adhd/timeseries/{participant_id}.tsv
  tr: 2.5
  label: group
