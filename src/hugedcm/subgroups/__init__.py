"""Subgroups among subjects whose likelihoods are Gaussian. It takes arrays, of any model.

Shapes use N subjects, P parameters, K clusters, M covariates, A regressors and J states.
"""
