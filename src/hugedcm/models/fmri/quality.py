"""How well fitted parameters account for the data."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.model import FmriModel, sum_of_squares


def predicted_bold(
    model: FmriModel, subjects: Sequence[Subject], parameters: Array
) -> list[list[Array]]:
    """Each subject's predicted runs at its parameters."""
    owners = [n for n, subject in enumerate(subjects) for _ in subject.runs]
    designs = [run.design for subject in subjects for run in subject.runs]
    signals = iter(predict(model, designs, parameters[owners]))
    return [[next(signals) for _ in subject.runs] for subject in subjects]


def residual_squares(model: FmriModel, subjects: Sequence[Subject], parameters: Array) -> Array:
    """The squared error at each subject's parameters, less the nuisance: (subjects, regions)."""
    fitted = predicted_bold(model, subjects, parameters)
    squares = np.zeros((len(subjects), len(model.network.regions)))
    for own, subject, signals in zip(squares, subjects, fitted, strict=True):
        for run, signal in zip(subject.runs, signals, strict=True):
            own += np.square(run.adjusted_bold - run.adjust(signal)).sum(axis=0)
    return squares


def explained_variance(subjects: Sequence[Subject], residual: Array) -> tuple[Array, Array]:
    """The share of what the nuisance leaves: by subject and region, and by subject."""
    total = np.array([sum_of_squares(subject) for subject in subjects])
    return 1 - residual / total, 1 - residual.sum(axis=1) / total.sum(axis=1)
