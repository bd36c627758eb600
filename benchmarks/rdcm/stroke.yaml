subject_model: rdcm
data:
  participants: ../../../shared/data/stroke/participants.tsv
  timeseries: ../../../shared/data/stroke/timeseries/{participant_id}.tsv
  tr: 3.0
  label: group
