"""Sizes beyond which a study is refused at once. All lie far from real use."""

MOST_SUBJECTS = 100_000
FEWEST_FOR_FACTORS = 4  # Subjects, beyond one for each covariate, to cluster a model in blocks.
MOST_MODELS = 256
MOST_CLUSTERS = 50
MOST_RESTARTS = 10_000
MOST_SIMULATED_VALUES = 2 * 10**9
MOST_TABLE_LINES = 3_000_000  # With the cells, what can be read in 3 GB.
MOST_TABLE_CELLS = 20_000_000
MOST_TABLE_COLUMNS = 100_000
MOST_LINE_CHARACTERS = 4_000_000
MOST_WORKBOOK_TEXTS = 500_000
MOST_YAML_BYTES = 1 << 20
MOST_YAML_NODES = 20_000  # With aliases written out; 100 characters of text count as one more.
MOST_YAML_DEPTH = 20
