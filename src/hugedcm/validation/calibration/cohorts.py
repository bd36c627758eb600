"""The cohorts on which the verdict is tried, and how well it placed their subjects.

Some are variations on a simulated study, whose data are then met as a user's tables would be.
Others are populations with and without subgroups, measured by linearised subjects.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.checks.verdicts import Row
from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort
from hugedcm.io.section import overlay
from hugedcm.models.fmri.autocorrelation import with_autocorrelation
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.assembly import to_common_range
from hugedcm.models.fmri.reading.simulated import simulated_design
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.study.document import Study, changed, parse_study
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


def regrouped(study: Study, subjects: int, separation: float, anchor: int = 0) -> Study:
    """Equal groups, whose distances from the `anchor` group are multiplied by `separation`.

    At a separation of 0 there is one group.
    """
    assert study.simulation is not None
    groups = [group.parameters for group in study.simulation.groups]
    fixed = groups[anchor % len(groups)]
    means = [
        {name: fixed[name] + separation * (value - fixed[name]) for name, value in own.items()}
        for own in (groups if separation else [fixed])
    ]
    sizes = [len(part) for part in np.array_split(np.arange(subjects), len(means))]
    new = [{"subjects": size, "parameters": own} for size, own in zip(sizes, means, strict=True)]
    return changed(study, {"simulation": {"groups": new}})


def with_defaults(source: Study, changes: Mapping[str, Any]) -> Study:
    """The study that a user would write for the source's data: network and timing, no more."""
    _, run = simulated_design(cast(FmriStudy, source))
    timing = {"preset": "default", "data": {"slice_time": float(run.design.slice_times[0])}}
    bare = overlay(source.given("name", "note", "data", "model", "simulation"), timing)
    return parse_study(overlay(bare, changes)).at(source.file)


def as_recorded(source: Study, reader: Study) -> Cohort[FmriModel]:
    """The source's simulated signals under the reader's equations, nuisance, scale and noise."""
    own = cast(FmriStudy, reader)
    made, (model, blank) = source.load(), simulated_design(own)
    runs = [[replace(blank, bold=run.bold) for run in one.runs] for one in made.subjects]
    pairs = zip(made.subjects, to_common_range(own, runs), strict=True)
    cohort = Cohort(model, tuple(replace(subject, runs=new) for subject, new in pairs))
    return with_autocorrelation(cohort) if own.whitens else cohort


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
