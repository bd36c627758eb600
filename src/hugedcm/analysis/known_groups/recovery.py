"""In a simulation, how close each route to subjects' parameters comes to the truth."""

import numpy as np
from scipy.special import softmax

from hugedcm.analysis.known_groups.models import load_refits
from hugedcm.analysis.known_groups.setting import GroupAnalysis
from hugedcm.core.arrays import Array
from hugedcm.core.parameters import kind_of
from hugedcm.group.reduction import switched_posterior
from hugedcm.io.results import from_rows
from hugedcm.plots.recovery import plot_averaged_routes, plot_routes


def run(analysis: GroupAnalysis) -> None:
    truth, model = analysis.truth, analysis.true_model
    assert truth is not None
    if model is None:
        model = int(analysis.shrunk.probability.argmax())
    on = analysis.models.on[model]
    single = {
        "reduction": switched_posterior(analysis.prior, analysis.subjects, on).mean,
        "PEB": analysis.shrink(on[None]).averages.mean,
    }
    averaged = {
        "reduction": (analysis.reduced.averages.mean, analysis.reduced.probability),
        "PEB": (analysis.shrunk.averages.mean, analysis.shrunk.probability[:, 0]),
    }
    if analysis.settings.refit:
        refits = load_refits(analysis)
        weights = softmax(refits.log_evidence.sum(axis=0))
        single = {"refit": refits.means[model]} | single
        averaged = {"refit": (np.tensordot(weights, refits.means, axes=1), weights)} | averaged

    # Parameters that the model lacks would count as perfect estimates.
    kept = on if on.any() else ~on
    single = {route: means[:, kept] for route, means in single.items()}
    rows = [
        {"model": model + 1, "route": route} | agreement(means, truth[:, kept])
        for route, means in single.items()
    ] + [
        {"model": "average", "route": route} | agreement(means, truth)
        for route, (means, _) in averaged.items()
    ]
    analysis.write("recovery", from_rows(rows))
    kinds, labels = np.array([*map(kind_of, analysis.names)]), analysis.model_labels
    analysis.draw("recovery", plot_routes(single, truth[:, kept], kinds[kept], labels[model]))
    analysis.draw("recovery_averaged", plot_averaged_routes(averaged, truth, kinds, labels))


def agreement(estimates: Array, truth: Array) -> dict[str, float]:
    varies = np.ptp(estimates) > 0 and np.ptp(truth) > 0
    return {
        "correlation": np.corrcoef(estimates.ravel(), truth.ravel())[0, 1] if varies else np.nan,
        "rms_error": np.sqrt(np.mean(np.square(estimates - truth))),
    }
