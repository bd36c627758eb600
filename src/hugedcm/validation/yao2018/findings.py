"""A study's results read back, with the clusters in the order of the true groups."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.parameters import by_parameter
from hugedcm.group.purity import balanced_purity, contingency
from hugedcm.huge.fit import Fit, Restart
from hugedcm.io.results import read_assignments, read_cluster_intervals
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_batch, load_fit
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.network import Network
from hugedcm.validation.yao2018.fitting import Shrinkage, read_shrinkage


@dataclass(frozen=True)
class Estimate:
    """A solution with as many clusters as groups, in which cluster k stands for group k."""

    assignments: Array  # (subjects, K)
    intervals: tuple[Array, Array, Array]  # Of the cluster means, (K, parameters).
    purity: float
    misplaced: int
    order: Indices  # Where the clusters stood before.

    @property
    def means(self) -> Array:
        return self.intervals[0]

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.assignments.argmax(axis=1), minlength=len(self.order))


def matched(assignments: Array, intervals: Sequence[Array], labels: Sequence[str]) -> Estimate:
    """Groups count in the order in which they first appear."""
    clusters, count = assignments.argmax(axis=1), assignments.shape[1]
    table = contingency(clusters, labels, count)[1].T
    groups, order = linear_sum_assignment(table, maximize=True)
    mean, lower, upper = (one[order] for one in intervals)
    purity = balanced_purity(clusters, labels, count)
    assert purity is not None
    misplaced = len(labels) - int(table[groups, order].sum())
    return Estimate(assignments[:, order], (mean, lower, upper), purity, misplaced, order)


@dataclass(frozen=True)
class Variational:
    """One scheme's results."""

    fits: Mapping[int, Fit]  # The best for each K.
    restarts: Sequence[Restart]
    estimate: Estimate  # At the true K.

    @property
    def evidence(self) -> dict[int, float]:
        return {count: fit.free_energy for count, fit in self.fits.items()}

    @property
    def occupied(self) -> dict[int, int]:
        """For each K, how many clusters are some subject's most probable one."""
        return {count: len(set(fit.labels)) for count, fit in self.fits.items()}


@dataclass(frozen=True)
class PooledChains:
    """The pooled chains at the true K."""

    estimate: Estimate
    psrf: Array  # (K, parameters)
    chains: int
    sweeps: int
    assignments: Mapping[int, Array]  # For every K that was sampled.
    unconverged: frozenset[int]  # Those K whose chains disagree.

    @property
    def converged(self) -> bool:
        return len(self.estimate.order) not in self.unconverged


@dataclass(frozen=True)
class Findings:
    network: Network
    note: str
    start: str  # How the published scheme's restarts began.
    labels: list[str]  # Each subject's true group.
    truth: Array  # The groups' generating means, (K, parameters).
    schemes: Mapping[str, Variational]
    mcmc: PooledChains

    @property
    def names(self) -> tuple[str, ...]:
        return self.network.coupling_names

    @property
    def members(self) -> Indices:
        groups = list(dict.fromkeys(self.labels))
        return np.array([groups.index(label) for label in self.labels])


def _variational(
    fits: Sequence[Fit], batches: Sequence[Path], labels: Sequence[str]
) -> Variational:
    by_count = {fit.restart.clusters: fit for fit in fits}
    restarts = [one for path in batches for one in load_batch(path)[0]]
    fit = by_count[len(set(labels))]
    estimate = matched(fit.assignments, fit.cluster_intervals(), labels)
    return Variational(by_count, restarts, estimate)


def _sampled(folder: Path, counts: Sequence[int], labels: Sequence[str]) -> PooledChains:
    assignments = {k: read_assignments(folder / f"K{k}" / "assignments.tsv") for k in counts}
    count = len(set(labels))
    clusters = folder / f"K{count}" / "clusters.tsv"
    estimate = matched(assignments[count], read_cluster_intervals(clusters)[1], labels)
    psrf = read_table(clusters).numbers(["psrf"], allow_missing=True, allow_infinite=True)
    diagnostics = {k: read_table(folder / f"K{k}" / "diagnostics.tsv") for k in counts}
    chains, sweeps = diagnostics[count].numbers(["chains", "sweeps"])[0]
    unconverged = frozenset(k for k in counts if not diagnostics[k].numbers(["converged"]).item())
    psrf = psrf.reshape(count, -1)[estimate.order]
    return PooledChains(estimate, psrf, int(chains), int(sweeps), assignments, unconverged)


def _read_study(source: Mapping[str, Any]) -> Findings:
    folder, cohort = Path(source["folder"]), load_stored_cohort(Path(source["cohort"]))
    network, labels = cohort.model.network, [str(one.label) for one in cohort.subjects]
    groups, resting = json.loads(source["groups"]), cohort.model.resting_parameters
    truth = np.array(
        [by_parameter(network.names, resting, groups[g]) for g in dict.fromkeys(labels)]
    )
    published = [load_fit(folder / f"K{k}" / "posterior.npz") for k in source["clusters"]]
    batches = [folder / "ascent" / f"K{k}.npz" for k in source["clusters"]]
    ascent = [fit for path in batches if (fit := load_batch(path)[1])]
    schemes = {
        "published": _variational(published, [*map(Path, source["batches"])], labels),
        "ascent": _variational(ascent, batches, labels),
    }
    mcmc = _sampled(folder / "mcmc", source["sampled"], labels)
    truth = truth[:, : len(network.couplings)]
    return Findings(network, source["note"], source["start"], labels, truth, schemes, mcmc)


def read_findings(sources: str) -> tuple[dict[str, Findings], Shrinkage]:
    given = json.loads(sources)
    shrinkage = read_shrinkage(Path(given["three_region"]["folder"]) / "shrinkage.tsv")
    return {name: _read_study(source) for name, source in given.items()}, shrinkage
