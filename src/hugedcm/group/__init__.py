"""Comparisons across fits and across people."""
