"""Figures of the responses and of the network."""
