"""The first covariate, predicted in left-out subjects under a model in blocks."""

import numpy as np

from hugedcm.analysis.known_groups.prediction import is_category, values_of, write_prediction
from hugedcm.analysis.known_groups.setting import BlockAnalysis
from hugedcm.group.block_peb import predict_left_out


def run(analysis: BlockAnalysis) -> None:
    model, settings, first = analysis.cohort.model, analysis.settings, analysis.regressors[0]
    wanted = settings.model_copy(update={"parameters": settings.predictors or settings.parameters})
    chosen, own = wanted.chosen(model.names, model), np.zeros(0, dtype=np.int64)
    targets = analysis.design[:, 1:2] + first.centre
    if is_class := is_category(analysis):
        own = np.unique(values_of(analysis), return_inverse=True)[1]
        targets = np.eye(own.max() + 1)[own]
    confounds = analysis.whole_design[:, ~analysis.is_tested]
    found = predict_left_out(
        analysis.subjects,
        confounds,
        model.in_table(chosen),
        targets,
        settings.seed,
        analysis.persons,
    )
    density, tests = None, {"p_value": found.p_value}
    if not is_class:
        density = found.actual[:, 0], found.mean[:, 0], found.variance[:, 0] ** 0.5
        tests["correlation"] = float(np.corrcoef(*density[:2])[0, 1])
    write_prediction(analysis, int(chosen.sum()), density, own, found.class_probabilities, tests)
