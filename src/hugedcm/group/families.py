"""Comparison of families of models, which are equally likely whatever their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array, Mask
from hugedcm.group.checks import ArgumentError, checked_array


@dataclass(frozen=True)
class Families:
    """In a joint space, the probability has one axis for the mean and one for the covariate."""

    names: tuple[str, ...]  # in order of first appearance
    probability: Array  # (families,)


def compare_families(log_evidence: ArrayLike, families: Sequence[str]) -> Families:
    """From log evidences (models,) and the name of each model's family."""
    evidence = checked_array("log_evidence", log_evidence, "models")
    names, members = membership(families, len(evidence))
    probability = softmax(evidence + log_model_prior(members))
    return Families(names, members @ probability)


def compare_joint_families(log_evidence: ArrayLike, families: Sequence[str]) -> Families:
    """From the log evidences (models, models) of a joint space."""
    count = len(checked_array("log_evidence", log_evidence, "models", "models"))
    evidence = checked_array("log_evidence", log_evidence, count, count)
    names, members = membership(families, count)
    log_prior = log_model_prior(members)
    probability = softmax(evidence + log_prior[:, None] + log_prior)
    return Families(names, members @ probability @ members.T)


def family_log_evidence(log_evidence: ArrayLike, families: Sequence[str]) -> Array:
    """From (subjects, models) to (subjects, families), for random-effects selection."""
    evidence = checked_array("log_evidence", log_evidence, "subjects", "models")
    _, members = membership(families, evidence.shape[1])
    weighted = evidence + log_model_prior(members)
    return np.column_stack([np.logaddexp.reduce(weighted[:, row], axis=1) for row in members])


def membership(families: Sequence[str], models: int) -> tuple[tuple[str, ...], Mask]:
    """The families' names, and which models each holds (families, models)."""
    if isinstance(families, str) or len(families) != models:
        raise ArgumentError(f"families must name one for each of {models} models, got {families!r}")
    names = tuple(dict.fromkeys(families))
    return names, np.array([[family == name for family in families] for name in names])


def log_model_prior(members: Mask) -> Array:
    """Each model's share of its family."""
    return -np.log(members.sum(axis=1) @ members)
