"""The configuration of the paper's reproduction."""

from hugedcm.study.section import Section


class Paper(Section):
    """The configuration of the paper's reproduction."""
