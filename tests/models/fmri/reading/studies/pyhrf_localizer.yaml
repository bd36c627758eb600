# One real run from PyHRF. Put this file beside the data.
data:
  bold: real_data_vol_4_regions_BOLD.nii.gz
  rois:
    right_auditory: {atlas: real_data_vol_4_regions_mask.nii.gz, label: 1}
    left_auditory: {atlas: real_data_vol_4_regions_mask.nii.gz, label: 2}
    right_visual: {atlas: real_data_vol_4_regions_mask.nii.gz, label: 3}
    left_visual: {atlas: real_data_vol_4_regions_mask.nii.gz, label: 4}
  events: paradigm_loc_av.csv
  event_columns: [session, trial_type, onset, duration]
  tr: 2.4 # The header says 1.
model:
  regions: [left_auditory, right_auditory, left_visual, right_visual]
  connections: [left_auditory <-> right_auditory, left_visual <-> right_visual]
  driving:
    audio: [left_auditory, right_auditory]
    video: [left_visual, right_visual]
