"""Comparisons across fits and across people."""

from hugedcm.group.peb import fit_peb
from hugedcm.group.selection import random_effects_selection

__all__ = ["fit_peb", "random_effects_selection"]
