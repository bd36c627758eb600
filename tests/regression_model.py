"""A subject model from outside the package: linear regression with noise of a known size."""

from dataclasses import dataclass

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.model import ModelPriors, SubjectModel
from hugedcm.core.parameters import Parameter
from hugedcm.io.section import Section
from hugedcm.io.text.tables import read_table
from hugedcm.models.study import BaseStudy, PeopleData, ReportText


@dataclass(frozen=True)
class Observations:
    x: np.ndarray  # (observations, predictors)
    y: np.ndarray  # (observations,), with a noise SD of 1


class RegressionLikelihood(Likelihood):
    def __init__(self, runs):
        self.runs, self.observations = runs, np.array([len(run.y) for run in runs], float)

    def linearise(self, subjects, means):
        x, y = np.array([self.runs[n].x for n in subjects]), [self.runs[n].y for n in subjects]
        residuals = y - np.einsum("nop,np->no", x, means)
        deviance = (residuals**2 + np.log(2 * np.pi)).sum(axis=1, keepdims=True)
        return Statistics((x.mT @ x)[:, None], residuals[:, None] @ x, deviance)


@dataclass(frozen=True)
class RegressionModel(SubjectModel):
    kind = "regression"
    run_type = Observations
    predictors: tuple[str, ...]

    @property
    def parameters(self):
        return tuple(Parameter(f"slope[{one}]", f"the effect of {one}") for one in self.predictors)

    def likelihood(self, cohort, threads=1):
        return RegressionLikelihood([subject.runs[0] for subject in cohort.subjects])

    def priors(self, cohort, preset):
        return ModelPriors(np.zeros(len(self.predictors)), np.ones(len(self.predictors)))


class RegressionData(PeopleData):
    table: str  # Columns participant_id, y and the predictors.


class RegressionKeys(Section):
    predictors: tuple[str, ...]


class RegressionStudy(BaseStudy):
    kind = "regression"
    unused_keys = ("simulation",)
    data: RegressionData
    model: RegressionKeys

    def input_files(self):
        return [self.file.parent / self.data.table]

    def load(self, extracted=None):
        table = read_table(*self.input_files())
        ids, values = table.text("participant_id"), table.numbers([*self.model.predictors, "y"])
        rows = {one: values[np.array(ids) == one] for one in ids}
        subjects = (Subject(k, (Observations(v[:, :-1], v[:, -1]),)) for k, v in rows.items())
        return Cohort(RegressionModel(self.model.predictors), tuple(subjects))

    def report_text(self, cohort, folder):
        return ReportText("A linear regression for each subject.", "We regressed y on x.")
