subject_model: rdcm
data:
  participants: ../../../shared/data/mouse_opto/participants.tsv
  timeseries: ../../../shared/data/mouse_opto/timeseries/{participant_id}.tsv
  tr: 1.0
  label: state
