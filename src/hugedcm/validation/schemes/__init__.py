"""Checks of the variational answers by sampling and global optimisation."""
