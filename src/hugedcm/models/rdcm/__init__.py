"""Regression DCM: a linear network, fitted one target region at a time (Frässle et al. 2017)."""
