subject_model: rdcm
data:
  participants: ../../../shared/data/song_rest_task/participants.tsv
  timeseries: ../../../shared/data/song_rest_task/timeseries/{participant_id}.tsv
  tr: 1.0
  label: state
