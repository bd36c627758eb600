"""A subject's likelihood and its own fit, by our regression or by the toolbox's."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.model import ModelPriors
from hugedcm.huge.blocks import SeparateFits
from hugedcm.models.rdcm import regression, toolbox
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN
from hugedcm.models.rdcm.kernels.sparse import MOST_ROUNDS
from hugedcm.models.rdcm.model import BETWEEN, RdcmModel, RdcmRun
from hugedcm.models.rdcm.ridge import fit_ridge
from hugedcm.models.rdcm.sparse import SPARSITY_GRID, fit_sparse
from hugedcm.subgroups.block_regression import each_block
from hugedcm.subgroups.blocks import BlockGaussian, BlockSubjects
from hugedcm.subgroups.spike_and_slab import DENSE, fit_spike_and_slab

logger = logging.getLogger(__name__)

_Alone = tuple[Any, ...]  # One subject's row of each field of `SeparateFits`.


def prior_tables(model: RdcmModel) -> tuple[Array, Array]:
    """The default means and variances (regions, regions + inputs), as they are reported."""
    if model.toolbox is None:
        return regression.priors(len(model.regions), np.array(model.input_sd), model.step)
    mean, variance = toolbox.priors(*model.kinds.shape)
    return mean, variance * _units(model) ** 2


def rows_of(model: RdcmModel, run: RdcmRun) -> regression.RunRows:
    driving = regression.driving_inputs(
        run.inputs, len(run.series), run.tr, run.reading, model.step
    )
    band = model.band or (0.0, np.inf)
    return regression.rows_of(run.series, run.tr, model.step, run.nuisance, driving, band)


def likelihood_of(model: RdcmModel, subject: Subject) -> BlockGaussian:
    if model.toolbox is None:
        return regression.likelihood([rows_of(model, run) for run in subject.runs])
    data, size = _toolbox_regression(model, subject), model.kinds.shape[1]
    fit = _toolbox_fit(replace(model, is_sparse=False), data, *prior_tables(model), seed=0)
    grams, cross = data.grams[:, :size, :size], data.cross[:, :size]
    if model.inputs and not model.toolbox["simulated"]:  # The constant is integrated out.
        shares = data.grams[:, :size, size] / data.grams[:, size:, size]
        grams = grams - shares[:, :, None] * data.grams[:, None, size, :size]
        cross = cross - shares[data.gram_of] * data.cross[:, size:]
    precision, units = fit.noise_shape / fit.noise_rate, _units(model)
    slope = precision[:, None] * cross / units
    return BlockGaussian(slope, grams / np.outer(units, units), data.gram_of, precision)


def fit_alone(
    model: RdcmModel, cohort: Cohort[Any], priors: ModelPriors, seed: int, threads: int
) -> SeparateFits:
    if model.toolbox is None and not model.is_sparse:
        return _ridge_fits(model.subjects(cohort, priors))
    fit = _sparse_fit if model.toolbox is None else partial(_toolbox_fits, seed=seed)
    each: list[_Alone] = []
    with ThreadPoolExecutor(threads) as pool:
        for one in pool.map(partial(fit, model, priors), cohort.subjects):
            logger.info("fitted subject %d of %d", len(each) + 1, len(cohort.subjects))
            each.append(one)
    joined = SeparateFits(*map(np.array, zip(*each, strict=True)))
    return joined if model.is_sparse else replace(joined, inclusion=None)


def _ridge_fits(subjects: BlockSubjects) -> SeparateFits:
    """These are exact. F is against the model whose parameters are all zero."""
    prior, count, parts = subjects.prior, len(subjects), []
    free_energy, volume = np.zeros((2, count))
    for block, columns in each_block(subjects, "subjects"):
        marginal = subjects.marginal(block, prior.variance[block, columns])
        expected = np.tile(prior.mean[block, columns], (count, 1))
        parts.append(marginal.posteriors(expected))
        free_energy += marginal.log_likelihood(expected)
        volume += (len(columns) * np.log(2 * np.pi) - marginal.log_dets) / 2
    mean, variance = np.concatenate(parts, axis=2)
    done = np.ones(count, dtype=np.int64)
    return SeparateFits(mean, variance, free_energy, free_energy - volume, done, done > 0)


def _sparse_fit(model: RdcmModel, priors: ModelPriors, subject: Subject) -> _Alone:
    """Only connections between regions can be absent."""
    likelihood, present = likelihood_of(model, subject), model.kinds >= 0
    is_optional = model.kinds[present] == BETWEEN
    centre, sd = model.in_table(priors.mean * ~is_optional), model.in_table(priors.variance**0.5)
    slopes, precisions, at_centre = [], [], 0.0
    for block, columns in enumerate(map(np.flatnonzero, present)):
        slope, precision = likelihood.slope[block, columns], likelihood.precision(block, columns)
        own, scale = centre[block, columns], sd[block, columns]
        slopes.append((slope - precision @ own) * scale)
        precisions.append(precision * np.outer(scale, scale))
        at_centre += (slope - precision @ own / 2) @ own
    found = fit_spike_and_slab(slopes, precisions, np.where(is_optional, 0, DENSE), model.sparsity)
    mean, variance = centre[present] + sd[present] * found.mean, priors.variance * found.variance
    about = at_centre + found.log_evidence, np.nan, found.rounds, found.converged
    return mean, variance, *about, found.probability


def _toolbox_fits(model: RdcmModel, priors: ModelPriors, subject: Subject, seed: int) -> _Alone:
    present, units = model.kinds >= 0, _units(model)
    tables = model.in_table(priors.mean), np.where(present, model.in_table(priors.variance), 1.0)
    fit = _toolbox_fit(model, _toolbox_regression(model, subject), *tables, seed)
    mean, variance, inclusion = (
        (one[:, : len(units)] * scale)[present]
        for one, scale in ((fit.mean, units), (fit.variance, units**2), (fit.inclusion, 1.0))
    )
    about = fit.free_energy.sum(), np.nan, fit.rounds.max(), fit.rounds.max() < MOST_ROUNDS
    return mean, variance, *about, inclusion


def _units(model: RdcmModel) -> Array:
    """What the toolbox multiplies each column's coefficient by, to report it."""
    assert model.toolbox is not None
    of_inputs = 1.0 if model.toolbox["simulated"] else STEPS_PER_SCAN
    return np.repeat([1.0, of_inputs], [len(model.regions), len(model.inputs)])


def _toolbox_regression(model: RdcmModel, subject: Subject) -> toolbox.ToolboxRegression:
    assert model.toolbox is not None
    options, runs = (model.toolbox["filter"], model.toolbox["simulated"]), []
    for run in subject.runs:
        series = run.series - run.nuisance @ (run.nuisance.T @ run.series)
        inputs = run.inputs[-len(series) * STEPS_PER_SCAN :] if model.inputs else None
        runs.append(toolbox.regression(series, run.tr, inputs, *options))
    return toolbox.ToolboxRegression.pooled(runs)


def _toolbox_fit(
    model: RdcmModel, data: toolbox.ToolboxRegression, mean: Array, variance: Array, seed: int
) -> toolbox.ToolboxEstimate:
    """Under priors as they are reported. A task's last column is the constant."""
    assert model.toolbox is not None
    constant, settings = [(0, 0), (0, int(bool(model.inputs)))], model.toolbox
    present = np.pad(model.kinds >= 0, constant, constant_values=not settings["simulated"])
    wide = 1.0 if model.is_sparse else toolbox.FLAT_VARIANCE
    mean = np.pad(mean / _units(model), constant)
    variance = np.pad(variance / _units(model) ** 2, constant, constant_values=wide)
    if not model.is_sparse:
        return fit_ridge(data, present, mean, variance)
    optional = np.pad(model.kinds == BETWEEN, constant)
    return fit_sparse(
        *(data, present & ~optional, optional, mean, variance, model.sparsity or SPARSITY_GRID),
        *(settings["restarts"], None if settings["order"] == "fixed" else seed),
    )
