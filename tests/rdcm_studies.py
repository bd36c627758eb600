"""Small studies of regression DCM, from series that are simulated without the package."""

import numpy as np

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.subjects import fit_each
from hugedcm.io.text.tables import write_table
from hugedcm.study.document import parse_study

NAMES = ("V1", "V5", "SPC", "M1")
GAINS = np.array([[0.5, 0, 0, 0], [0.3, 0.5, 0, 0], [0, -0.3, 0.5, 0], [0, 0, 0, 0.5]])


def autoregression(random, scans=120, gains=GAINS):
    noise = random.standard_normal((scans + 50, len(gains)))
    for scan in range(1, len(noise)):
        noise[scan] += gains @ noise[scan - 1]
    return noise[50:]


def write_series(folder, runs, names=NAMES, pattern="s{}.tsv"):
    folder.mkdir(exist_ok=True, parents=True)
    for number, run in enumerate(runs, start=1):
        write_table(folder / pattern.format(number), dict(zip(names, run.T, strict=True)))


def study_in(folder, data=(), **keys):
    given = {"timeseries": "{participant_id}.tsv", "tr": 2.0} | dict(data)
    content = {"name": "test", "subject_model": "rdcm", "data": given} | keys
    return parse_study(content).at(folder / "study.yaml")


def load(folder, data=(), **keys):
    return cohort_of(study_in(folder, data, **keys))


def fitted(folder, data=(), **keys):
    """Every subject alone."""
    study = study_in(folder, data, **keys)
    return fit_each(cohort_of(study), study.single_subject)
