"""The two cohorts that the authors' toolbox simulated and inverted."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study

COHORTS = ("two_region", "three_region")


@cache
def toolbox(shared, name):
    """`order` takes the toolbox's parameters to ours."""
    folder = shared / "reference" / "huge" / name
    study, expected = read_study(folder / "study.yaml"), dict(np.load(folder / "expected.npz"))
    cohort = load_cohort(study)
    order = [expected["names"].tolist().index(name) for name in cohort.model.network.names]
    truth = expected["true_parameters"][:, order]
    return SimpleNamespace(study=study, cohort=cohort, expected=expected, order=order, truth=truth)
