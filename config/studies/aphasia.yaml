# The aphasia analysis of Yao et al. (2018), for someone who has the data of Schofield et al. (2012).
# Put them beside this file, or change the paths. Each of the four runs needs a table with a column
# for each region, in percent signal change, and a table of events.
name: aphasia
preset: paper
data:
  participants: aphasia/participants.tsv
  label: group
  timeseries: aphasia/{participant_id}_run-{run}_timeseries.tsv
  events: aphasia/{participant_id}_run-{run}_events.tsv
  inputs:
    auditory: {all_events: true}  # Normal and time-reversed speech alike.
  detrend: mean
  tr: 3.15
  te: 0.05
model:
  # Planum temporale and Heschl's gyrus, left and right: 14 parameters.
  regions: [lPT, rPT, lHG, rHG]
  connections: [lHG <-> lPT, rHG <-> rPT, lHG <-> rHG, lPT <-> rPT]
  driving: {auditory: [lHG, rHG]}
inversion:
  clusters: [1, 2, 3]
  restarts: 100
  seed: 1
