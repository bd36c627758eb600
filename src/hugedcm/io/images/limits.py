"""What a run of fMRI can be, by which headers, sidecars and study files are all judged."""

SHORTEST_TR, LONGEST_TR = 0.05, 30  # Seconds. The ranges exclude values in milliseconds.
SHORTEST_TE, LONGEST_TE = 0.001, 0.5
MOST_SCANS = 50_000
