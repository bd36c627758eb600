"""First-level models crossed with sets of covariates, and the same with shuffled labels."""

import logging

import numpy as np

from hugedcm.analysis.known_groups.effects import before_and_after_search, report_effects
from hugedcm.analysis.known_groups.setting import GroupAnalysis, warn_unless
from hugedcm.core.arrays import Array, Mask
from hugedcm.group.designs import compare_designs
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.people import Persons
from hugedcm.group.search import combinations
from hugedcm.io.results import crossed
from hugedcm.plots.models import plot_designs
from hugedcm.study.group import MEAN

logger = logging.getLogger(__name__)

MOST_CROSSED = 4


def covariate_sets(count: int) -> Mask:
    """Every set of a few covariates. Of more: the first in or out, by all, all but one or none."""
    if count <= MOST_CROSSED:
        return combinations(count)
    confounds = np.vstack([np.ones(count - 1), 1 - np.eye(count - 1), np.zeros(count - 1)]) == 1
    return np.vstack([np.insert(confounds, 0, first, axis=1) for first in (True, False)])


def shuffled(design: Array, persons: Persons, columns: list[int], seed: int, number: int) -> Array:
    """Drawn again if the shuffled covariate happens to follow from the others."""
    random, changed = np.random.default_rng([seed, number]), design.copy()
    while True:
        changed[:, columns] = persons.shuffled(design[:, columns], random)
        if np.linalg.matrix_rank(changed / np.linalg.norm(changed, axis=0)) == design.shape[1]:
            return changed


def run(analysis: GroupAnalysis) -> None:
    settings, traits = analysis.settings, analysis.settings.covariates
    sets = covariate_sets(len(traits))
    columns = sets[:, [traits.index(one.trait) for one in analysis.regressors]]
    columns = np.insert(columns, 0, True, axis=1)
    labels = [" + ".join([MEAN, *np.array(traits)[row]]) for row in sets]
    results = []
    for number in range(settings.shuffles + 1):
        logger.info("comparing designs: run %d of %d", number + 1, settings.shuffles + 1)
        design = analysis.design
        if number:
            design = shuffled(design, analysis.persons, analysis.tested, settings.seed, number)
        results.append(
            compare_designs(
                *analysis.posteriors,
                design,
                analysis.models.on,
                columns=columns,
                **analysis.options,
            )
        )
    warn_unless(all(one.converged for one in results), "a PEB in the comparison of designs")
    space = crossed(
        {"model": range(1, len(analysis.models.names) + 1)},
        {"design": labels, "has_first_covariate": sets[:, 0].astype(int).tolist()},
    )
    table = crossed(
        {"shuffle": range(len(results)), "converged": [one.converged for one in results]},
        space,
        log_evidence=[one.log_evidence.ravel() for one in results],
        probability=[one.probability.ravel() for one in results],
    )
    analysis.write("designs", table)
    titles = "As labelled", f"With {traits[0]} shuffled"
    panels = {title: one.probability for title, one in zip(titles, results, strict=False)}
    analysis.draw("designs", plot_designs(analysis.model_labels, labels, panels))

    real = results[0]
    model, best = np.unravel_index(real.log_evidence.argmax(), real.log_evidence.shape)
    used = np.flatnonzero(columns[best]).tolist()
    size = len(used) * len(analysis.names)
    nothing = Gaussian(np.zeros(size), np.zeros((size, size)))
    estimates = before_and_after_search(real.best) if real.best else {"full": (nothing, None)}
    having = labels[best] if real.best else "nothing on"
    title = f"Under model {analysis.model_labels[model]}, with {having}"
    report_effects(analysis, "best_effects", estimates, used, title)
