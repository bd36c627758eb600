"""The papers' reproductions, the calibration of the verdict, and the comparison of schemes."""
