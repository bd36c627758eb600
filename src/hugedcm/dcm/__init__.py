"""The forward model: parameters in, BOLD out."""
