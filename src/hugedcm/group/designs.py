"""First-level models crossed with second-level designs, as in Fig. 11 of Friston et al. (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array
from hugedcm.group import checks
from hugedcm.group.averaging import mix
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.peb import Peb, checked_parameters, fit_checked, label_components
from hugedcm.group.people import Persons
from hugedcm.group.reduction import change_prior, switched_prior


@dataclass(frozen=True)
class DesignComparison:
    log_evidence: Array  # (models, designs), minus the sum of the subjects' full log evidences
    probability: Array  # (models, designs)
    best: Peb | None  # the most probable; None if that model leaves no parameter on
    averages: Gaussian  # (subjects, P), under empirical priors, averaged over the whole space
    converged: bool  # whether every fit did


def compare_designs(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    design: ArrayLike,
    models: ArrayLike,
    components: str = "single",
    *,
    fields: Sequence[str] | None = None,
    columns: ArrayLike | None = None,
    people: ArrayLike | None = None,
) -> DesignComparison:
    """Fit a PEB for each first-level model (models, P) and each set of `columns`.

    A parameter that is off is zero in every subject, whereas `compare_joint` lets subjects vary
    around a group effect of zero. `columns` (designs, covariates) says which of `design` each
    has: always the first, and by default all. The other arguments are those of `fit_peb`.
    """
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    design = checks.checked_design(design, len(subjects.mean))
    on = checks.checked_switches("models", models, "models", len(prior.mean))
    chosen = checked_parameters(None, prior)
    labels = label_components(components, fields, prior)
    columns = np.ones((1, design.shape[1])) if columns is None else columns
    columns = checks.checked_switches("columns", columns, "designs", design.shape[1])
    options = chosen, labels, Persons.of(people, len(design))

    evidence = np.empty((len(on), len(columns)))
    best, highest, converged = None, -np.inf, True
    averages, averaged_evidence = subjects, -np.inf
    for model, switches in enumerate(on):
        reduced_prior = switched_prior(prior, switches)
        reduced = change_prior(prior, subjects, reduced_prior)
        for index, used in enumerate(columns):
            fit, posteriors, score = None, reduced.posterior, reduced.log_evidence.sum()
            if reduced_prior.variance.any():
                fit = fit_checked(reduced_prior, posteriors, design[:, used], *options)
                posteriors, score = fit.subjects, score + fit.free_energy
                converged &= fit.converged
            evidence[model, index] = score
            if score > highest:
                best, highest = fit, score
            # A running average, so that memory does not grow with the size of the space.
            averages = mix([averages, posteriors], softmax(np.array([averaged_evidence, score])))
            averaged_evidence = np.logaddexp(averaged_evidence, score)
    return DesignComparison(evidence, softmax(evidence), best, averages, converged)
