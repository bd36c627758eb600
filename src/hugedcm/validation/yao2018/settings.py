"""The configuration of the paper's reproduction."""

from hugedcm.io.section import Count, Section


class Paper(Section):
    """Asks for the figures and claims of Yao et al. (2018). They are made from the studies named
    `two_region`, `three_region` and `aphasia_stand_in`.
    """

    draws: Count = 20
    """Of each synthetic cohort, for the target `replicates`. The first is the study's own."""
    draw_restarts: Count = 3
    """For each draw, scheme and K."""
