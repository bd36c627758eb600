"""Text files of time series, events and confounds."""
