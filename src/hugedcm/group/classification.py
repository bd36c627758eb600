"""Classify left-out subjects into a category that takes any number of the design's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array, Indices
from hugedcm.group import checks
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.peb import fit_peb
from hugedcm.group.people import Persons
from hugedcm.group.reduction import change_prior


@dataclass(frozen=True)
class Classification:
    actual: Indices  # (subjects,); classes are the distinct rows of the columns, in sorted order
    probability: Array  # (subjects, classes), for classes that are equally likely a priori
    converged: bool  # whether every fold did


def classify_left_out(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    design: ArrayLike,
    columns: ArrayLike,
    components: str = "single",
    *,
    fields: Sequence[str] | None = None,
    people: ArrayLike | None = None,
) -> Classification:
    """Each subject's evidence under every class's empirical prior, from a PEB of the others.

    With `people`, all of a person's recordings are left out together.
    """
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    design = checks.checked_design(design, len(subjects.mean))
    hidden = checks.checked_choice("columns", columns, design.shape[1])
    classes, actual = np.unique(design[:, hidden], axis=0, return_inverse=True)
    actual = actual.ravel()  # NumPy 2.0.0 gives a column.
    persons = Persons.of(people, len(design))
    evidence, converged = np.empty((len(design), len(classes))), True
    for person, rows in enumerate(persons.rows):
        others = persons.person != person
        training = subjects.mean[others], subjects.covariance[others], prior.mean, prior.covariance
        peb = fit_peb(
            *training, design[others], components, fields=fields, people=persons.person[others]
        )
        for row in rows:
            candidates = np.tile(design[row], (len(classes), 1))
            candidates[:, hidden] = classes
            expected = Gaussian(candidates @ peb.effects.T, peb.between_covariance)
            evidence[row] = change_prior(prior, subjects.member(row), expected).log_evidence
        converged &= peb.converged
    return Classification(actual, softmax(evidence, axis=1), converged)
