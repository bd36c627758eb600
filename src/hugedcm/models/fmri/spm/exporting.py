"""Handing fits to SPM, as a GCM file in its layout.

All numbers are doubles, since MATLAB's integer arithmetic rounds.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_array
from scipy.special import ndtr

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.parameters import kind_of
from hugedcm.core.wording import span
from hugedcm.group.gaussian import Gaussian
from hugedcm.huge import updates
from hugedcm.huge.fit import JointFit
from hugedcm.io.atomic import atomic_path
from hugedcm.io.matlab.variables import save_variable
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.kernels.fields import SPM_FIELD, SPM_TE
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.quality import predicted_bold

logger = logging.getLogger(__name__)

STATES_PER_REGION = 5


@dataclass(frozen=True)
class ExportedFit:
    """One subject's, with its parameters in the order of `names`."""

    names: Sequence[str]
    prior: Gaussian
    posterior: Gaussian
    free_energy: float
    noise_variance: Array  # (regions,)


def export_gcm(cohort_file: Path, posterior: Path, output: Path) -> None:
    """The fit for one K. Each subject's prior is that of its cluster."""
    fit = load_fit(posterior)
    assert isinstance(fit, JointFit)
    subjects, mixture = fit.posterior.subjects, fit.posterior.mixture
    precision, information = updates.empirical_prior(fit.prior, mixture.with_outliers(fit.outlying))
    # The hierarchical F has no part that belongs to one subject, so each gets an equal share.
    share, fits = fit.free_energy / len(precision), []
    for n, spread in enumerate(np.linalg.inv(precision)):
        prior = Gaussian(spread @ information[n], spread)
        own, noise = Gaussian(subjects.mean[n], subjects.covariance[n]), subjects.noise_precision[n]
        fits.append(ExportedFit(fit.prior.parameters, prior, own, share, 1 / noise))
    write_gcm(output, load_stored_cohort(cohort_file), fits)


def export_subjects(cohort_file: Path, posterior: Path, output: Path) -> None:
    """The fits of each subject alone."""
    level = load_first_level(posterior)
    each, prior = level.fits, Gaussian(level.prior_mean, level.prior_covariance)
    fits = [
        ExportedFit(level.model.names, prior, Gaussian(mean, covariance), energy, np.exp(-noise))
        for mean, covariance, energy, noise in zip(
            each.mean, each.covariance, each.free_energy, each.noise_log_precision, strict=True
        )
    ]
    write_gcm(output, load_stored_cohort(cohort_file), fits)


def write_gcm(path: Path, cohort: Cohort[FmriModel], fits: Sequence[ExportedFit]) -> None:
    """Write the variable `GCM`, a subjects x 1 cell array of DCM structs."""
    model, dcms = cohort.model, []
    _warn_of_what_spm_lacks(cohort)
    means = np.array([one.posterior.mean[[*map(one.names.index, model.names)]] for one in fits])
    signals = predicted_bold(model, cohort.subjects, means)
    for subject, fit, own in zip(cohort.subjects, fits, signals, strict=True):
        errors = [run.adjust(run.bold - one) for run, one in zip(subject.runs, own, strict=True)]
        dcms.append(_dcm(model, subject, fit) | {"y": np.vstack(own), "R": np.vstack(errors)})
    with atomic_path(path) as scratch:
        save_variable(scratch, "GCM", _cell_row(dcms).T)


def _layout(network: Network) -> dict[str, np.ndarray]:
    """SPM's parameter fields in their shapes, with our name for each entry. Rows are targets."""
    regions, inputs = network.regions, network.inputs
    gates = regions if any(one.kind == "D" for one in network.couplings) else ()
    rows = {
        "A": [[Coupling("A", j, i).name for j in regions] for i in regions],
        "B": [[[Coupling("B", j, i, u).name for u in inputs] for j in regions] for i in regions],
        "C": [[Coupling("C", u, i).name for u in inputs] for i in regions],
        "D": [[[Coupling("D", j, i, g).name for g in gates] for j in regions] for i in regions],
        "transit": [[f"transit[{region}]"] for region in regions],
        "decay": [["decay"]],
        "epsilon": [["epsilon"]],
    }
    return {field: np.array(names, str) for field, names in rows.items()}


def _dcm(model: FmriModel, subject: Subject, fit: ExportedFit) -> dict[str, Any]:
    layout = _layout(model.network)
    (regions, inputs), nonlinear = layout["C"].shape, bool(layout["D"].size)
    # The inputs are written as they were used, so that nothing is left to centre.
    off = dict.fromkeys(("centre", "two_state", "stochastic", "induced"), 0.0)
    dcm: dict[str, Any] = {
        "name": f"DCM_{subject.id}",
        "participant_id": subject.id,
        **{kind.lower(): np.isin(layout[kind], model.names).astype(float) for kind in "ABCD"},
        "n": float(regions),
        "options": {"nonlinear": float(nonlinear), **off},
        **_data_fields(model, subject.runs),
        **_estimate_fields(fit, layout),
    }
    dcm["M"] |= {
        "IS": "spm_int_D" if nonlinear else "spm_int",
        "f": "spm_fx_fmri",
        "g": "spm_gx_fmri",
        "x": np.zeros((regions, STATES_PER_REGION)),
        "m": float(inputs),
        "n": float(regions * STATES_PER_REGION),
        "l": float(regions),
    }
    if nonlinear:  # That integrator renews the gating by these states about once a second.
        dcm["M"]["states"] = np.arange(1.0, regions + 1)[None]
        dcm["M"]["nsteps"] = float(math.floor(max(dcm["Y"]["dt"], 1) + 0.5))
    dcm["M"] |= {"ns": dcm["v"], "TE": dcm["TE"], "delays": dcm["delays"]}
    return dcm


def _data_fields(model: FmriModel, runs: Sequence[Run]) -> dict[str, Any]:
    """A subject's runs, joined end to end under the timing of the first."""
    network, first, steps = model.network, runs[0].design, model.steps_per_scan
    # SPM has room for one factor. Percent signal change takes one for each region and run.
    factors = np.unique(np.hstack([run.scale for run in runs]))
    scale = float(factors[0]) if len(factors) == 1 else 1.0
    bold = np.vstack([run.bold for run in runs]) / scale
    original = np.vstack([run.bold / run.scale + run.offset for run in runs])
    vois = np.empty((1, len(network.regions)), [("name", object), ("u", object)])
    for region, name in enumerate(network.regions):
        vois[0, region] = name, original[:, region]
    confounds = block_diag(*(run.nuisance for run in runs))
    inputs = np.vstack([run.design.inputs[-run.design.scans * steps :] for run in runs])
    return {
        "Y": {
            "name": _cell_row(network.regions),
            "y": (bold - bold.mean(axis=0)) * scale,
            "dt": float(first.tr),
            "X0": confounds if confounds.size else np.ones((len(bold), 1)),
            "scale": scale,
        },
        "U": {"name": _cell_row(network.inputs), "u": inputs, "dt": first.tr / steps},
        "v": float(len(bold)),
        "xY": vois,
        "TE": float(first.te),
        # SPM samples one bin before the delay, and runs off its inputs' end if that exceeds TR.
        "delays": np.minimum(first.slice_times + first.tr / steps, first.tr),
    }


def _estimate_fields(fit: ExportedFit, layout: dict[str, np.ndarray]) -> dict[str, Any]:
    # SPM has one `decay`, for which this takes the mean of the regions'. Prior and posterior are
    # both marginals, so model reduction on them stays valid.
    shared = ["decay" if kind_of(name) == "decay" else name for name in fit.names]
    names = list(dict.fromkeys(shared))
    mixing = np.array([[one == name for one in shared] for name in names], float)
    mixing /= mixing.sum(axis=1, keepdims=True)
    prior, posterior = (
        Gaussian(mixing @ one.mean, mixing @ one.covariance @ mixing.T)
        for one in (fit.prior, fit.posterior)
    )
    entries = [name for field in layout.values() for name in field.ravel(order="F")]
    places = {name: place for place, name in enumerate(entries)}
    free = np.array([places[name] for name in names])

    def as_struct(values: Array, fixed: float = 0.0) -> dict[str, Array]:
        full = np.full(len(entries), fixed)
        full[free] = values
        parts = np.split(full, np.cumsum([field.size for field in layout.values()])[:-1])
        return {
            field: part.reshape(layout[field].shape, order="F")
            for field, part in zip(layout, parts, strict=True)
        }

    def as_matrix(values: Array) -> Any:
        rows, columns = np.nonzero(values)
        return csc_array((values[rows, columns], (free[rows], free[columns])), (len(entries),) * 2)

    with np.errstate(divide="ignore", invalid="ignore"):
        probabilities = ndtr(np.abs(posterior.mean) / posterior.sd)
    return {
        "M": {"pE": as_struct(prior.mean), "pC": as_matrix(prior.covariance)},
        "Ep": as_struct(posterior.mean),
        "Vp": as_struct(posterior.variance),
        "Pp": as_struct(probabilities, fixed=np.nan),
        "Cp": as_matrix(posterior.covariance),
        "T": 0.0,  # the threshold that Pp refers to
        "F": float(fit.free_energy),
        "Ce": fit.noise_variance,
    }


def _cell_row(entries: Sequence[Any]) -> Any:
    cells = np.empty((1, len(entries)), object)
    cells[0, :] = entries
    return cells


def _warn_of_what_spm_lacks(cohort: Cohort[FmriModel]) -> None:
    """Where SPM, given the exported estimates, would not predict the fitted signal."""
    model = cohort.model
    designs = [run.design for subject in cohort.subjects for run in subject.runs]
    advice = (
        "so what it predicts from these estimates has another size than our fit; its group "
        "analyses are not affected. 'preset: toolbox' fits as SPM does"
    )
    if others := [one.te for one in designs if not math.isclose(one.te, SPM_TE)]:
        message = "GCM.mat: SPM fixes the echo time (TE) at %g s and ignores the file's %s s, %s"
        logger.warning(message, SPM_TE, span(others), advice)
    if model.field_strength != SPM_FIELD:
        message = "GCM.mat: SPM has only the constants of %g T, and data.field_strength is %g, %s"
        logger.warning(message, SPM_FIELD, model.field_strength, advice)
    last_bin = 1 - 0.5 / model.steps_per_scan
    if any(one.slice_times.max() >= last_bin * one.tr for one in designs):
        logger.warning(
            "GCM.mat: SPM cannot read a region at the very end of a scan, so 'delays' is TR, "
            "which it reads one input bin earlier"
        )
    for subject in cohort.subjects:
        if len({(run.design.tr, *run.design.slice_times) for run in subject.runs}) > 1:
            message = "GCM.mat: the runs of %s differ in timing, and all are given the first's"
            logger.warning(message, subject.id)
