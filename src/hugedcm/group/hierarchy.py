"""The second level's log joint density, its derivatives (Eqs. A.1 to A.3) and its maximum.

N subjects, P parameters, B covariates, K precision components. Flat effects have the index
covariate * P + parameter. Subjects enter only through sums, so every cost is linear in N.

With repeated measures a subject is a person, whose parameters are S blocks of P: an offset that
all their recordings share, and then each recording's own. Otherwise S is 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.group.gaussian import Gaussian, GaussianLikelihood, inverse, log_det, symmetric
from hugedcm.group.people import Persons

# A priori, subjects vary with a sixteenth of the first-level prior variance.
PRECISION_RATIO = 16.0
# Q_0 of Eq. 13, as a fraction of that expected precision.
PRECISION_FLOOR = float(np.exp(-8))
LOG_PRECISION_VARIANCE = 1 / 16

MAX_ITERATIONS = 128
STEP_TOLERANCE = 1e-9
# Steps this short gain less than rounding can resolve, and are well inside Newton's basin.
TRUSTED_STEP = 1e-4


@dataclass(frozen=True)
class Hierarchy:
    """Everything that stays constant in one fit. No parameter is fixed."""

    likelihood: GaussianLikelihood  # a stack of N
    design: Array  # (N, S, B)
    effect_prior: Gaussian  # (B P,)
    effect_precision: Array  # its inverse covariance
    expected_precision: Array  # (S P, S P), between subjects
    component: Indices  # (S P,), each parameter's precision component


@dataclass(frozen=True)
class Conditional:
    """The log joint at given log precisions, where it is a quadratic in the effects."""

    log_precisions: Array  # (K,)
    scaled_components: Array  # (S P, S P), the sum of exp(gamma_k) Q_k
    between_precision: Array  # (S P, S P)
    subject_covariances: Array  # (N, S P, S P), C_R
    subject_likelihood: GaussianLikelihood  # of each subject's empirical prior mean
    effect_curvature: Array  # (B P, B P)
    best_effects: Array  # (B P,)

    def spreads(self, size: int) -> tuple[Array, Array]:
        """The covariances (P, P) of the offsets that people's recordings share, and of the rest."""
        covariance = inverse(self.between_precision)
        return covariance[:size, :size] * (len(covariance) > size), covariance[-size:, -size:]


def build_hierarchy(
    likelihood: GaussianLikelihood,
    prior: Gaussian,
    design: Array,
    component: Indices,
    persons: Persons | None = None,
) -> Hierarchy:
    """Effects get the first-level prior, scaled so that a covariate's units do not matter."""
    mean_square = np.square(design).mean(axis=0)
    mean = np.kron(np.eye(design.shape[1])[0], prior.mean)
    precision = inverse(prior.covariance)
    model = Hierarchy(
        likelihood,
        design[:, None],
        Gaussian(mean, np.kron(np.diag(1 / mean_square), prior.covariance)),
        np.kron(np.diag(mean_square), precision),
        PRECISION_RATIO * precision,
        component,
    )
    return by_person(model, persons) if persons and persons.are_repeated else model


def by_person(model: Hierarchy, persons: Persons) -> Hierarchy:
    """The same recordings with an offset for each person, whose components follow the others.

    Those with fewer recordings get empty ones, which integrate to nothing.
    """
    own, blocks = model.likelihood, int(persons.counts.max()) + 1
    # A recording's parameters are the sum of two blocks.
    uses = np.eye(blocks)[persons.turn + 1]
    design = persons.sums(uses[:, :, None] * model.design)
    uses[:, 0] = 1
    slope = persons.sums(uses[:, :, None] * own.slope[:, None]).reshape(len(design), -1)
    precision = np.array(
        [
            sum(np.kron(np.outer(uses[row], uses[row]), own.precision[row]) for row in rows)
            for rows in persons.rows
        ]
    )
    of_offsets = model.component + model.component.max() + 1
    return replace(
        model,
        likelihood=GaussianLikelihood(persons.sums(own.constant), slope, precision),
        design=design,
        expected_precision=np.kron(np.eye(blocks), model.expected_precision),
        component=np.concatenate([of_offsets, np.tile(model.component, blocks - 1)]),
    )


def integrate_subjects(
    likelihood: GaussianLikelihood, between: Array
) -> tuple[GaussianLikelihood, Array]:
    """Eq. 8 as a function of the empirical prior's mean, and the reduced covariances (N, P, P)."""
    precisions = likelihood.precision + between
    narrowing = log_det(precisions) - log_det(between)
    covariances = inverse(precisions)
    shift = times(covariances, likelihood.slope)
    constant = likelihood.constant + (np.vecdot(likelihood.slope, shift) - narrowing) / 2
    # Eq. A.1 has Pi - Pi C Pi, which cancels badly for a subject with little to say.
    precision = symmetric(between @ covariances @ likelihood.precision)
    return GaussianLikelihood(constant, shift @ between, precision), covariances


def condition(model: Hierarchy, log_precisions: Array) -> Conditional:
    """Raises LinAlgError where the posterior of a subject or of the effects is improper."""
    same = model.component[:, None] == model.component
    # Eq. 13 prints exp(-gamma); the appendix, followed here, has exp(gamma).
    scaled = np.exp(log_precisions[model.component]) * same * model.expected_precision
    between = PRECISION_FLOOR * model.expected_precision + scaled
    subjects, covariances = integrate_subjects(model.likelihood, between)
    count, blocks, _ = model.design.shape
    pairs = model.design[:, :, None, :, None] * model.design[:, None, :, None, :]
    by_block = subjects.precision.reshape(count, blocks, len(between) // blocks, blocks, -1)
    summed = np.tensordot(pairs, by_block, axes=((0, 1, 2), (0, 1, 3))).transpose(0, 2, 1, 3)
    curvature = model.effect_precision + summed.reshape(model.effect_precision.shape)
    np.linalg.cholesky(curvature)
    slope = by_covariate(model, subjects.slope)
    best = np.linalg.solve(curvature, slope + model.effect_precision @ model.effect_prior.mean)
    return Conditional(log_precisions, scaled, between, covariances, subjects, curvature, best)


def predicted_means(model: Hierarchy, effects: Array) -> Array:
    rows = model.design.reshape(-1, model.design.shape[2])
    return (rows @ effects.reshape(rows.shape[1], -1)).reshape(len(model.design), -1)


def by_covariate(model: Hierarchy, values: Array) -> Array:
    """The transpose of `predicted_means`: from (N, S P, ...) to (B P, ...)."""
    rows = model.design.reshape(-1, model.design.shape[2])
    return (rows.T @ values.reshape(len(rows), -1)).reshape(-1, *values.shape[2:])


def log_joint(model: Hierarchy, point: Conditional, effects: Array) -> float:
    """Eq. 15 without its log determinant. It penalises the distance from the prior mean."""
    subjects, means = point.subject_likelihood, predicted_means(model, effects)
    fit = subjects.constant + np.vecdot(
        subjects.slope - times(subjects.precision, means) / 2, means
    )
    shift = effects - model.effect_prior.mean
    penalty = shift @ model.effect_precision @ shift
    penalty += point.log_precisions @ point.log_precisions / LOG_PRECISION_VARIANCE
    return float(fit.sum() - penalty / 2)


def derivatives(model: Hierarchy, point: Conditional, effects: Array) -> tuple[Array, Array]:
    """Gradient and negative Hessian of the log joint in (effects, log precisions)."""
    count = len(model.design)
    members = np.eye(len(point.log_precisions))[model.component]
    means, scaled = predicted_means(model, effects), point.scaled_components
    covariances, between = point.subject_covariances, point.between_precision
    errors = times(covariances, model.likelihood.slope - times(model.likelihood.precision, means))
    by_effects = by_covariate(model, errors @ between)
    by_effects -= model.effect_precision @ (effects - model.effect_prior.mean)

    # Each Q_k is a diagonal block of `scaled`, so the traces of Eq. A.2 are sums over blocks.
    before, after = np.linalg.solve(between, scaled), covariances @ scaled
    weighted = errors @ scaled
    traces = count * np.diagonal(before) - np.einsum("nii->i", after)
    by_precisions = (traces - (errors * weighted).sum(axis=0)) @ members / 2
    products = (count * before * before.T - np.einsum("nij,nji->ij", after, after)) / 2
    products -= np.einsum("ni,nij,nj->ij", weighted, covariances, weighted)
    own = members.T @ products @ members + np.diag(1 / LOG_PRECISION_VARIANCE - by_precisions)

    moved = weighted[:, :, None] * members
    cross = by_covariate(model, between @ (covariances @ moved) - moved)
    by_precisions -= point.log_precisions / LOG_PRECISION_VARIANCE
    curvature = np.block([[point.effect_curvature, cross], [cross.T, symmetric(own)]])
    return np.concatenate([by_effects, by_precisions]), curvature


def maximise(model: Hierarchy) -> tuple[Conditional, int, bool]:
    """The mode, the number of iterations, and whether they converged.

    In place of the damped flow of Eq. A.4, the effects are solved for exactly and Newton's method
    climbs what is left, a function of the log precisions.
    """
    point = condition(model, np.zeros(model.component.max() + 1))
    for iteration in range(1, MAX_ITERATIONS + 1):
        step = newton_step(model, point)
        if np.abs(step).max() < STEP_TOLERANCE:
            return point, iteration, True
        point = climb(model, point, step)
    return point, MAX_ITERATIONS, False


def newton_step(model: Hierarchy, point: Conditional) -> Array:
    size = len(point.best_effects)
    gradient, curvature = derivatives(model, point, point.best_effects)
    cross = curvature[:size, size:]
    profile = curvature[size:, size:] - cross.T @ np.linalg.solve(point.effect_curvature, cross)
    values, vectors = np.linalg.eigh(profile)
    # Far from the mode the curvature can have either sign; its size still gives an uphill step.
    step = vectors @ (gradient[size:] @ vectors / np.abs(values).clip(min=1e-3))
    return step / max(1, np.abs(step).max())


def climb(model: Hierarchy, start: Conditional, step: Array) -> Conditional:
    """Halve the step until it gains."""
    height = log_joint(model, start, start.best_effects)
    while np.abs(step).max() > TRUSTED_STEP:
        try:
            point = condition(model, start.log_precisions + step)
        except np.linalg.LinAlgError:
            pass
        else:
            if log_joint(model, point, point.best_effects) >= height:
                return point
        step = step / 2
    return condition(model, start.log_precisions + step)


def laplace(model: Hierarchy, mode: Conditional) -> tuple[float, Array]:
    """The free energy of Eq. 15, and the covariance (K, K) of the log precisions."""
    size = len(mode.best_effects)
    _, curvature = derivatives(model, mode, mode.best_effects)
    prior_volume = log_det(model.effect_prior.covariance)
    prior_volume += len(mode.log_precisions) * np.log(LOG_PRECISION_VARIANCE)
    complexity = (prior_volume + log_det(curvature)) / 2
    free_energy = log_joint(model, mode, mode.best_effects) - float(complexity)
    return free_energy, inverse(curvature[size:, size:])
