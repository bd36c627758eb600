"""The plan of a run, its launch and its resources."""
