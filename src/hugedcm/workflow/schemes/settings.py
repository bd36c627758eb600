"""The configuration of the comparison of inversion schemes."""

from hugedcm.study.section import Section


class InversionSchemes(Section):
    """The configuration of the comparison of inversion schemes."""
