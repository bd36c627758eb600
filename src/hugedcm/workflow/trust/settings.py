"""The configuration of the simulations that calibrate the defaults."""

from hugedcm.study.section import Section


class Calibration(Section):
    """The configuration of the simulations that calibrate the defaults."""
