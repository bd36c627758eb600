"""Our results as SPM's DCM structs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.parameters import kind_of
from hugedcm.core.wording import span
from hugedcm.models.fmri.kernels.fields import SPM_FIELD, SPM_TE
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.quality import predicted_bold
from hugedcm.models.fmri.spm.gcm_export import RescaledData
from hugedcm.models.fmri.spm.names import with_one_decay
from hugedcm.models.fmri.spm.types import SpmDcm, SpmEstimate, SpmStructure

logger = logging.getLogger(__name__)


def structure_of(network: Network) -> SpmStructure:
    regions, inputs = len(network.regions), len(network.inputs)
    a, c = np.zeros((regions, regions), bool), np.zeros((regions, inputs), bool)
    b, d = np.zeros((inputs, regions, regions), bool), np.zeros((regions,) * 3, bool)
    for one in network.couplings:
        target = network.regions.index(one.target)
        if one.kind == "C":
            c[target, network.inputs.index(one.source)] = True
        elif one.gate is None:
            a[target, network.regions.index(one.source)] = True
        else:
            mask, gates = (b, network.inputs) if one.kind == "B" else (d, network.regions)
            mask[gates.index(one.gate), target, network.regions.index(one.source)] = True
    # The inputs are written as they were used, so that nothing is left to centre.
    return SpmStructure(network.regions, network.inputs, a, b, c, d, centre=False)


def as_dcms(
    cohort: Cohort[FmriModel], estimates: Sequence[SpmEstimate], means: Array
) -> list[SpmDcm]:
    """`means` are the estimates' in the network's order. A subject's runs are joined end to end."""
    model, dcms = cohort.model, []
    _warn_of_what_spm_lacks(cohort)
    structure, signals = structure_of(model.network), predicted_bold(model, cohort.subjects, means)
    for subject, estimate, own in zip(cohort.subjects, estimates, signals, strict=True):
        errors = [run.adjust(run.bold - one) for run, one in zip(subject.runs, own, strict=True)]
        whole = replace(
            with_shared_decay(estimate), prediction=np.vstack(own), residual=np.vstack(errors)
        )
        data = _joined_runs(model, subject.runs)
        dcms.append(SpmDcm(subject.id, f"DCM_{subject.id}", subject.id, structure, data, whole))
    return dcms


def _joined_runs(model: FmriModel, runs: Sequence[Run]) -> RescaledData:
    first, steps = runs[0].design, model.steps_per_scan
    confounds = block_diag(*(run.nuisance for run in runs))
    # SPM has room for one factor. Percent signal change takes one for each region and run.
    factors = np.unique(np.hstack([run.scale for run in runs]))
    scale = float(factors[0]) if len(factors) == 1 else 1.0
    return RescaledData(
        region_names=model.network.regions,
        bold=np.vstack([run.bold for run in runs]) / scale,
        original=np.vstack([run.bold / run.scale + run.offset for run in runs]),
        scale=scale,
        confounds=confounds if confounds.size else np.ones((len(confounds), 1)),
        input_names=model.network.inputs,
        inputs=np.vstack([run.design.inputs[-run.design.scans * steps :] for run in runs]),
        dt=first.tr / steps,
        tr=first.tr,
        te=first.te,
        slice_times=first.slice_times,
    )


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


def with_shared_decay(estimate: SpmEstimate) -> SpmEstimate:
    """SPM has one `decay`, for which this takes the mean of the regions'.

    Prior and posterior are both marginals, so model reduction on them stays valid.
    """
    places = with_one_decay(estimate.names)
    mixing = np.eye(len(estimate.names))[list(places.values())]
    if "decay" in places:
        decays = np.array([kind_of(name) == "decay" for name in estimate.names])
        mixing[list(places).index("decay")] = decays / decays.sum()
    return replace(
        estimate,
        names=tuple(places),
        mean=mixing @ estimate.mean,
        covariance=mixing @ estimate.covariance @ mixing.T,
        prior_mean=mixing @ estimate.prior_mean,
        prior_covariance=mixing @ estimate.prior_covariance @ mixing.T,
    )
