"""Populations with and without subgroups, to try the verdict on, and how well it placed them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.checks.verdicts import Row
from hugedcm.core.arrays import Array, Indices
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.simulation import observe

# In SDs within a group, on every parameter.
TRAIT_EFFECT, OUTLIER_DISTANCE = 1.5, 4.0
WORSE_SITE = 0.25  # Its share of the other's precision: twice the noise, or a quarter of the run.
UNSURE = 0.7, 0.95

# Each has a mean of 0 and an SD of 1.
_TRAITS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "Gaussian trait": lambda random, count: random.standard_normal(count),
    "skewed trait": lambda random, count: random.exponential(size=count) - 1,
    "uniform trait": lambda random, count: random.uniform(-(3**0.5), 3**0.5, count),
}


@dataclass(frozen=True)
class Truth:
    labels: Indices  # (N,)
    means: Array  # Of the groups: (G, P)


def two_groups(centre: Array, gap: Array, count: int, random: np.random.Generator) -> Truth:
    """Equal ones, which lie `gap` apart with a random sign for each parameter."""
    signed = gap * random.choice([-1, 1], len(gap))
    return Truth(random.permutation(count) % 2, centre + np.outer([-0.5, 0.5], signed))


def draw_cohort(
    population: str,
    separation: float,
    like: GaussianSubjects,
    centre: Array,
    within: Array,
    random: np.random.Generator,
) -> tuple[GaussianSubjects, Truth]:
    """Subjects who are measured as precisely as `like`. `separation` is in SDs of `within`."""
    count, sd = len(like), np.sqrt(within.diagonal())
    truth = two_groups(centre, separation * sd, count, random)
    deviations = random.multivariate_normal(np.zeros(len(sd)), within, count, method="cholesky")
    direction = sd * random.choice([-1, 1], len(sd))
    if population == "twice the spread":
        deviations *= 2
    elif population in _TRAITS:
        deviations += TRAIT_EFFECT * np.outer(_TRAITS[population](random, count), direction)
    elif population == "Student tails":
        deviations /= np.sqrt(random.chisquare(4, (count, 1)) / 4)
    elif population == "two outliers":
        deviations[random.choice(count, 2, replace=False)] += OUTLIER_DISTANCE * direction
    elif population == "two sites":
        shares = np.where(random.permutation(count) % 2, WORSE_SITE, 1.0)
        like = replace(like, precision=like.precision * shares[:, None, None])
    return observe(like, truth.means[truth.labels] + deviations, random), truth


def placement(
    assignments: Array, labels: Indices, intervals: tuple[Array, Array, Array] | None = None
) -> Row:
    """How right the assignments (N, K) are, and the unsure ones in particular.

    `intervals` are the groups' true means (G, P), and the lower and upper ends of the clusters'.
    """
    chosen, certainty = assignments.argmax(axis=1), assignments.max(axis=1)
    shared = np.eye(labels.max() + 1)[labels].T @ np.eye(assignments.shape[1])[chosen]
    groups, clusters = linear_sum_assignment(shared, maximize=True)
    own = np.full(labels.max() + 1, -1)
    own[groups] = clusters
    right, unsure = chosen == own[labels], (UNSURE[0] <= certainty) & (certainty <= UNSURE[1])
    row = {
        "accuracy": float(right.mean()),
        "unsure": int(unsure.sum()),
        "unsure_probability": float(certainty[unsure].sum()),
        "unsure_right": int(right[unsure].sum()),
    }
    if intervals:
        means, lower, upper = intervals
        inside = (lower[clusters] <= means[groups]) & (means[groups] <= upper[clusters])
        row["coverage"] = float(inside.mean())
    return row
