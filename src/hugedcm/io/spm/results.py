"""Our results as SPM's DCM structs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.model import Cohort
from hugedcm.dcm.network import Network
from hugedcm.dcm.quality import fitted_bold
from hugedcm.io.spm.types import SpmData, SpmDcm, SpmEstimate, SpmStructure
from hugedcm.study.subjects import with_one_decay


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


def as_dcms(cohort: Cohort, estimates: Sequence[SpmEstimate], means: Array) -> list[SpmDcm]:
    """`means` are the estimates' in the network's order. A subject's runs are joined end to end."""
    model, dcms = cohort.model, []
    structure, fitted = structure_of(model.network), fitted_bold(model, cohort.subjects, means)
    for subject, estimate, signals in zip(cohort.subjects, estimates, fitted, strict=True):
        runs, first, steps = subject.runs, subject.runs[0].design, model.steps_per_scan
        confounds = block_diag(*(run.nuisance for run in runs))
        data = SpmData(
            region_names=model.network.regions,
            bold=np.vstack([run.bold for run in runs]),
            confounds=confounds if confounds.size else np.ones((len(confounds), 1)),
            input_names=model.network.inputs,
            inputs=np.vstack([run.design.inputs[-run.design.scans * steps :] for run in runs]),
            dt=first.tr / steps,
            tr=first.tr,
            te=first.te,
            slice_times=first.slice_times,
        )
        prediction = np.vstack(signals)
        residual = np.vstack([run.adjusted_bold for run in runs]) - prediction
        estimate = replace(estimate, prediction=prediction, residual=residual)
        dcms.append(SpmDcm(subject.id, f"DCM_{subject.id}", subject.id, structure, data, estimate))
    return dcms


def with_shared_decay(estimate: SpmEstimate) -> SpmEstimate:
    """For fits whose regions' decays are tied, the one `decay` that SPM has."""
    places = with_one_decay(estimate.names)
    kept = list(places.values())
    return replace(
        estimate,
        names=tuple(places),
        mean=estimate.mean[kept],
        covariance=estimate.covariance[np.ix_(kept, kept)],
        prior_mean=estimate.prior_mean[kept],
        prior_covariance=estimate.prior_covariance[np.ix_(kept, kept)],
    )
