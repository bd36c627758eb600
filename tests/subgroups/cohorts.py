"""Simulated linear cohorts, in the forms that the package and the references take."""

import numpy as np
from population_evidence import EXCESS_DOF, Measured

from hugedcm.subgroups.model import GaussianSubjects, PopulationPrior, Structure
from hugedcm.subgroups.scaling import Expectations
from hugedcm.subgroups.search import StructureSearch
from hugedcm.subgroups.variational import Start


def simulate(seed, count, size, groups=1, distance=0.0, trait=0.0, noise=(0.3, 1.0)):
    """Subject n is of group n % groups. Any two groups are `distance` SDs apart in all.

    A trait adds the SD `trait` along one direction. The first half have the first `noise` SD.
    """
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.standard_normal((size, size))).Q
    corners = np.eye(groups) - 1 / groups
    corners = corners @ np.linalg.svd(corners).Vh[: groups - 1].T * distance / np.sqrt(2)
    values = random.standard_normal((count, size))
    values += (corners @ axes[: groups - 1])[np.arange(count) % groups]
    values += np.outer(trait * random.standard_normal(count), axes[-1])
    uneven = axes.T @ np.diag(np.linspace(0.7, 1.3, size)) @ axes
    noises = np.array([sd**2 * uneven for sd in noise])
    classes = np.arange(count) * len(noise) // count
    white = random.standard_normal((count, size, 1))
    return Measured(values + (np.linalg.cholesky(noises)[classes] @ white)[..., 0], noises, classes)


def subjects_of(data, covariates=None):
    precision = np.linalg.inv(data.noises)[data.classes]
    covariates = np.zeros((len(precision), 0)) if covariates is None else covariates
    return GaussianSubjects(np.einsum("nab,nb->na", precision, data.values), precision, covariates)


def prior_of(data, shared_effects=True):
    size = data.values.shape[1]
    precision = np.eye(size) / data.mean_variance
    return PopulationPrior(precision, size + 1 + EXCESS_DOF, 1.0, np.ones(size), shared_effects)


def expectations_of(data, shared_effects=True):
    size = data.values.shape[1]
    spread, ones = data.mean_variance * np.eye(size), np.ones(size)
    return Expectations(0 * ones, spread, ones, size + 1 + EXCESS_DOF, ones, 1.0, shared_effects)


def search_of(data):
    return StructureSearch(subjects_of(data), prior_of(data))


def posteriors_of(data, mean=None, covariance=None):
    """The first four arguments of `find_subgroups`."""
    size, subjects = data.values.shape[1], subjects_of(data)
    mean = np.zeros(size) if mean is None else mean
    covariance = data.mean_variance * np.eye(size) if covariance is None else covariance
    held = np.linalg.inv(covariance)
    covariances = np.linalg.inv(subjects.precision + held)
    means = np.einsum("nab,nb->na", covariances, subjects.slope + held @ mean)
    return means, covariances, mean, covariance


def start_at(labels, size, traits=None, skew=0.0):
    traits = np.zeros((len(labels), 0)) if traits is None else traits
    structure = Structure(int(labels.max()) + 1, traits.shape[1], skew)
    return Start(structure, np.eye(structure.clusters)[labels], traits, np.eye(size))


def free_energies(data):
    """Of one Gaussian, K = 2, K = 3 and one Gaussian trait, which the reference has too.

    The search would mix clusters and traits, so it gives only the starts.
    """
    search = search_of(data)
    fits = [search.one_group]
    for clusters in 2, 3:
        last = fits[-1]
        starts = [(np.column_stack([last.assignments, np.zeros(len(data.values))]), last.within)]
        if split := search.split(clusters):
            starts.append((split.assignments, split.within))
        found = [search.fit(Start(Structure(clusters), a, last.traits, w)) for a, w in starts]
        fits.append(max(found, key=lambda fit: fit.free_energy))
    rival = search.continuum
    fits.append(
        search.fit(Start(Structure(1, 1), rival.assignments, rival.traits[:, :1], rival.within))
    )
    return np.array([fit.free_energy for fit in fits])
