# The pain study of the R package astsa. Put this file and astsa_events.tsv beside the data.
data:
  participants: series.tsv
  id_column: series_id
  label: state
  timeseries: timeseries.tsv
  events: astsa_events.tsv
  tr: 2
model:
  regions: [thalamus_contra, S1_contra, S2_contra]
  connections:
    - thalamus_contra -> S1_contra
    - thalamus_contra -> S2_contra
    - S1_contra <-> S2_contra
  driving:
    stimulus: [thalamus_contra]
