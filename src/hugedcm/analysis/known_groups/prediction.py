"""The first covariate, predicted in left-out subjects and tested by canonical variates."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from hugedcm.analysis.known_groups.setting import (
    BlockAnalysis,
    GroupAnalysis,
    KnownGroups,
    warn_unless,
)
from hugedcm.core.arrays import Array, Indices
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.model import Columns
from hugedcm.group.classification import classify_left_out
from hugedcm.group.cva import covariate_variates
from hugedcm.group.people import Persons
from hugedcm.group.prediction import CrossValidation, leave_one_out
from hugedcm.io.results import crossed
from hugedcm.plots.prediction import plot_canonical, plot_prediction


def run(analysis: GroupAnalysis) -> None:
    chosen = analysis.settings.predictors or analysis.settings.parameters
    predict(replace(analysis, settings=analysis.settings.model_copy(update={"parameters": chosen})))
    relate_canonically(analysis)


def values_of(analysis: KnownGroups) -> list[str]:
    """Each subject's value of the first covariate, for print."""
    cells = [own[analysis.settings.covariates[0]] for own in analysis.cohort.traits.values()]
    return [f"{cell:.12g}" if isinstance(cell, float) else str(cell) for cell in cells]


def is_category(analysis: KnownGroups) -> bool:
    return bool(analysis.regressors[0].levels) or len(set(values_of(analysis))) == 2


def correlation_test(persons: Persons, result: CrossValidation) -> tuple[float, float]:
    """The correlation of predicted and actual values, and the one-sided p of Pearson's t test.

    It takes the subjects as independent, which folds are not quite. With repeated measures it is
    made within people or between them, wherever most of the covariate lies.
    """
    pairs = persons.independent(
        np.column_stack([result.actual, result.predicted.mean]), result.actual
    )
    if persons.lies_within(result.actual):
        # Any two people's differences meet in the folds of both, which doubles the variance.
        freedom, inflation = len(pairs) - 1, 2
    else:
        pairs, freedom, inflation = pairs - pairs.mean(axis=0), len(pairs) - 2, 1
    correlation = float(pairs.prod(axis=1).sum() / np.linalg.norm(pairs, axis=0).prod())
    t = correlation * np.sqrt(freedom / inflation / max(1 - correlation**2, np.finfo(float).eps))
    return correlation, float(stdtr(freedom, -t))


def predict(analysis: GroupAnalysis) -> None:
    first, values, arguments = analysis.regressors[0], values_of(analysis), analysis.posteriors
    density, tests = None, {}
    if len(analysis.tested) == 1:
        result = leave_one_out(*arguments, analysis.design, **analysis.options)
        actual, mean = result.actual + first.centre, result.predicted.mean + first.centre
        density, converged = (actual, mean, np.sqrt(result.predicted.variance)), result.converged
        tests["correlation"], tests["p_value"] = correlation_test(analysis.persons, result)
        own = np.searchsorted(result.predicted.levels, result.actual)
        probability: Array = result.predicted.level_probability
    else:
        found = classify_left_out(*arguments, analysis.design, analysis.tested, **analysis.options)
        _, members, own = np.unique(values, return_index=True, return_inverse=True)
        probability, converged = found.probability[:, found.actual[members]], found.converged
    write_prediction(analysis, len(analysis.names), density, own, probability, tests, converged)


def write_prediction(
    analysis: KnownGroups,
    predictors: int,
    density: tuple[Array, Array, Array] | None,
    own: Indices,
    probability: Array,
    tests: Columns,
    converged: bool = True,
) -> None:
    """`density` is the actual values, and the predictions' means and SDs. For a category, `own`
    is each subject's level, and `probability` has a column for each level.
    """
    first, values, classes = analysis.regressors[0], values_of(analysis), None
    table: Columns = {"participant_id": analysis.cohort.ids, "actual": values}
    summary: Columns = {"covariate": first.trait, "predictors": predictors} | tests
    if density:
        actual, mean, sd = density
        table |= {"mean": mean, "lower": mean - INTERVAL * sd, "upper": mean + INTERVAL * sd}
        if isinstance(analysis, BlockAnalysis):  # Its target has lost what the confounds explain.
            table["adjusted"] = actual
        summary["coverage"] = np.mean(np.abs(actual - mean) <= INTERVAL * sd)
    if is_category(analysis):
        names = [values[list(own).index(level)] for level in range(probability.shape[1])]
        classes, likeliest = (names, own, probability), probability.argmax(axis=1)
        table["predicted"] = [names[level] for level in likeliest]
        table |= {f"p_{name}": column for name, column in zip(names, probability.T, strict=True)}
        recalls = [np.mean(likeliest[own == level] == level) for level in range(len(names))]
        summary |= {"accuracy": np.mean(likeliest == own), "balanced_accuracy": np.mean(recalls)}
        summary["classes"] = len(names)
    warn_unless(converged, "a PEB in leave-one-out prediction")
    analysis.write("prediction", table)
    summary["converged"] = converged
    analysis.write("prediction_summary", {key: [value] for key, value in summary.items()})
    analysis.draw("prediction", plot_prediction(first.trait, density, classes))


def relate_canonically(analysis: GroupAnalysis) -> None:
    shrunk, models = analysis.shrunk, analysis.models.on
    if shrunk.best is None:
        # The winner has nothing on. It only scales the averages, but may scale them to zero.
        shrunk = analysis.shrink(models[models.any(axis=1)])
    result = covariate_variates(
        shrunk.averages.mean, analysis.design, analysis.tested, analysis.persons
    )
    variates: Columns = {"variate": range(1, len(result.values) + 1)}
    tests: Columns = {
        "dimensions": [result.dimensions] * len(result.values),
        "correlation": result.correlation,
        "chi_square": result.chi_square,
        "degrees_of_freedom": result.degrees_of_freedom,
        "p_value": result.p_value,
    }
    if analysis.persons.are_repeated:
        is_within = analysis.persons.lies_within(analysis.design[:, analysis.tested])
        tests["compared"] = ["within people" if is_within else "between people"] * len(
            result.values
        )
    analysis.write("cva", variates | tests)
    # A variate's sign is arbitrary; this makes it rise with the covariate.
    sign = np.where(result.design_weights[1] < 0, -1, 1)
    vectors, scores = (result.vectors * sign).T, (result.variates * sign).T
    analysis.write("cva_weights", crossed(variates, {"parameter": analysis.names}, weight=vectors))
    people = {"participant_id": analysis.cohort.ids}
    analysis.write("cva_scores", crossed(variates, people, score=scores))

    first, truth = analysis.regressors[0], analysis.true_effects
    values = values_of(analysis) if is_category(analysis) else analysis.design[:, 1] + first.centre
    true_vector = truth[1] if truth is not None and len(analysis.tested) == 1 else None
    title = f"r = {result.correlation[0]:.2f}, p = {result.p_value[0]:.2g}"
    figure = plot_canonical(
        analysis.names, vectors[0], true_vector, first.trait, values, scores[0], title
    )
    analysis.draw("cva", figure)
