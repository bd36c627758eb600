"""From recordings to runs that the model can be fitted to: grid, nuisance and scale."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.core.wording import span
from hugedcm.models.fmri import limits, nuisance
from hugedcm.models.fmri.compatibility import CENTRED, SHRUNK, treatment_of
from hugedcm.models.fmri.inputs import centred, inputs_on_grid, regrid
from hugedcm.models.fmri.kernels.fields import SPM_FIELD, SPM_TE
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.reading.recordings import Recording, SampledInputs
from hugedcm.models.fmri.study import FmriStudy

logger = logging.getLogger(__name__)


LONGEST_STEP = 0.25  # Seconds.
FEWEST_DEGREES_OF_FREEDOM = 5
SPM_BINS = 16  # Of the inputs, in a scan.
# SPM's confounds have a whitened constant, which misses up to this share of a flat one's square.
WHITENED_CONSTANT_GAP = 0.01


SPM_RANGE = 4.0  # SPM shrinks the range of all a subject's series to at most this.
# The model saturates near 15%, and no task series varies by more than a few.
LARGEST_PERCENT_SD = 5.0


def study_model(
    study: FmriStudy, network: Network, longest_tr: float, bins: int | None = None
) -> FmriModel:
    """The equations that the study asks for. `bins` are those of a scan in SPM's files."""
    paper, toolbox = study.preset == "paper", study.preset == "toolbox"
    usual = (bins or SPM_BINS) if toolbox else max(16, math.ceil(longest_tr / LONGEST_STEP))
    meaning = {
        CENTRED: bool(study.model.center_inputs),
        SHRUNK: study.rescaling == "spm" and study.simulation is None,
    }
    return FmriModel(
        network,
        study.model.steps_per_scan or usual,
        log_self=not paper,
        rho=0.32 if paper else 0.4,
        field_strength=SPM_FIELD if toolbox else study.data.field_strength,
        bilinear=toolbox,
        settings=treatment_of(study) | meaning,
    )


def make_model(
    study: FmriStudy, network: Network, longest_tr: float, recordings: Sequence[Recording] = ()
) -> FmriModel:
    bins = [
        round(one.tr / one.inputs.dt) for one in recordings if isinstance(one.inputs, SampledInputs)
    ]
    finest = min(max(bins, default=0), limits.MOST_STEPS_PER_SCAN)
    model = study_model(study, network, longest_tr, finest)
    if not model.bilinear and longest_tr / model.steps_per_scan > 2 * LONGEST_STEP:
        logger.warning(
            "%s: Euler steps of %.2g s are too coarse to be accurate; raise model.steps_per_scan",
            *(study.file, longest_tr / model.steps_per_scan),
        )
    if study.preset == "toolbox":
        _warn_of_spm_constants(study, {study.data.te or SPM_TE, *(one.te for one in recordings)})
    return model


def _warn_of_spm_constants(study: FmriStudy, echo_times: set[float]) -> None:
    if others := sorted(te for te in echo_times if not math.isclose(te, SPM_TE)):
        logger.warning(
            "%s: preset 'toolbox' uses an echo time of %g s, as SPM does, and not %s s",
            *(study.file, SPM_TE, span(others)),
        )
    if study.data.field_strength != SPM_FIELD:
        logger.warning(
            "%s: preset 'toolbox' uses the constants of %g T, as SPM does, and not of %g T",
            *(study.file, SPM_FIELD, study.data.field_strength),
        )


def as_loaded(study: FmriStudy, model: FmriModel, subjects: Sequence[Sequence[Run]]) -> FmriModel:
    """The model with what only the data could decide, for runs that await `to_common_range`."""
    runs = [run for own in subjects for run in own]
    found = {
        CENTRED: all(run.design.is_centred(model.steps_per_scan) for run in runs),
        SHRUNK: _shrinks_range(study, runs),
    }
    # A DCM file may have filled in the centring since the study was read.
    return replace(model, settings={**model.settings, **treatment_of(study), **found})


def make_design(study: FmriStudy, model: FmriModel, recording: Recording) -> RunDesign:
    scans, tr, steps = recording.scans, recording.tr, model.steps_per_scan
    if (size := scans * steps * len(model.network.inputs)) > limits.MOST_INPUT_VALUES:
        raise InputError(
            f"scans x model.steps_per_scan x inputs is {size:,}; "
            f"the limit is {limits.MOST_INPUT_VALUES:,}"
        )
    if isinstance(given := recording.inputs, SampledInputs):
        inputs = regrid(given.values, given.dt, scans, tr, steps)
        if model.bilinear and not math.isclose(bins := steps * given.dt / tr, round(bins)):
            logger.warning(
                "%s: its inputs have %.4g bins a scan and are averaged into %d, which SPM does "
                "not do (model.steps_per_scan)",
                *(recording.source.title, tr / given.dt, steps),
            )
    else:
        inputs = inputs_on_grid(given, scans, tr, steps)
        # Inputs may share events, which count once.
        spans = np.vstack([np.column_stack([one.onsets, one.durations]) for one in given])
        onsets, ends = np.unique(spans, axis=0).cumsum(axis=1).T
        if late := int(((ends > scans * tr + 1e-6) | (onsets >= scans * tr)).sum()):
            logger.warning(
                "%s: %d of %d events end after the run's %g s, the last at %g s",
                *(recording.source.events or recording.source.title, late, len(ends)),
                *(scans * tr, ends.max()),
            )
    if study.model.center_inputs:
        inputs = centred(inputs, scans * steps).round(12)

    regions, chosen = model.network.regions, study.data.slice_time
    if isinstance(chosen, dict):
        times = np.array([chosen[region] for region in regions])
    elif chosen is None and recording.slice_times is not None:
        times = recording.slice_times
    else:
        # SPM's usual delay is TR / 2, and it reads one bin before a delay.
        early = {"paper": tr - tr / steps, "toolbox": max(tr / 2 - tr / steps, 0.0)}
        times = np.full(len(regions), early.get(study.preset, tr / 2) if chosen is None else chosen)
    if times.min() < 0 or times.max() > tr * (1 + 1e-6):
        worst = times.max() if times.max() > tr else times.min()
        raise InputError(
            f"the slice time (data.slice_time) is {worst:g} s, not from 0 to TR, {tr:g} s"
        )
    return RunDesign(
        inputs, scans, tr, SPM_TE if study.preset == "toolbox" else recording.te, times
    )


def make_run(study: FmriStudy, design: RunDesign, recording: Recording) -> Run:
    """The run, in percent if it is to be. Until it is extracted or simulated, its data are zero."""
    data, scans = study.data, design.scans
    # SPM takes the mean from the data alone, and leaves the prediction's to the confounds.
    as_spm = study.preset == "toolbox" and study.detrending == "mean"
    detrend = "none" if as_spm and _has_constant(recording) else study.detrending
    basis = nuisance.nuisance_basis(recording.confounds, design.tr, detrend, data.high_pass)
    bold = np.zeros((scans, len(design.slice_times))) if recording.bold is None else recording.bold
    run, path = Run(design, bold, basis, recording.source.name), recording.source.signal
    if run.degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{path}: its {scans} scans leave too little to fit once {basis.shape[1]} confounds "
            "and drift terms are removed"
        )
    if recording.bold is None:
        return run
    if np.abs(bold).max() > 1e12:
        raise InputError(f"{path}: holds {np.abs(bold).max():.3g}, which is no BOLD signal")
    if (run.adjusted_bold.std(axis=0) <= 1e-7 * bold.std(axis=0) + 1e-100).any():
        raise InputError(
            f"{path}: nothing is left of a region once confounds and drift are removed"
        )
    run = _to_percent(study, run, recording)
    if as_spm:
        means = run.bold.mean(axis=0)
        return replace(run, bold=run.bold - means, offset=run.offset + means / run.scale)
    return run


def _has_constant(recording: Recording) -> bool:
    basis = nuisance.orthonormal_basis(recording.confounds)
    return bool(np.square(basis.sum(axis=0)).sum() / recording.scans > 1 - WHITENED_CONSTANT_GAP)


def _to_percent(study: FmriStudy, run: Run, recording: Recording) -> Run:
    """The run in percent of its baseline, if the study's rule asks for that."""
    rule = study.rescaling
    baseline = run.bold.mean(axis=0) if recording.baseline is None else recording.baseline
    if rule == "percent" and (baseline <= run.bold.std(axis=0)).any():
        raise InputError(
            f"{recording.source.signal}: has no baseline to take percent of; set data.rescale to "
            "'none' if it is in percent already, or to 'spm'"
        )
    are_intensities = (baseline > np.maximum(5 * run.bold.std(axis=0), 10)).all()
    if rule == "percent" or (rule == "auto" and are_intensities):
        if study.data.timeseries and rule == "auto":
            logger.warning("series with a baseline are turned into percent of it (data.rescale)")
        bold = (run.bold - run.bold.mean(axis=0)) * 100 / baseline
        return replace(run, bold=bold, scale=100 / baseline, offset=baseline)
    return run


def to_common_range(study: FmriStudy, subjects: Sequence[Sequence[Run]]) -> list[tuple[Run, ...]]:
    """Each subject's runs under SPM's scaling, if the study's rule asks for that."""
    every = [run for runs in subjects for run in runs]
    shrinks = _shrinks_range(study, every)
    if shrinks and study.rescaling == "auto":
        logger.warning(
            "the data vary too much to be percent signal change, so each subject's are shrunk "
            "to a range of 4, as SPM does (data.rescale)"
        )
    elif not shrinks and not _look_like_percent(every):
        logger.warning("the data vary too much to be percent signal change; see data.rescale")
    scaled = []
    for runs in subjects:
        spread = np.ptp(np.vstack([run.bold - run.bold.mean(axis=0) for run in runs]))
        factor = SPM_RANGE / max(float(spread), SPM_RANGE) if shrinks else 1.0
        scaled.append(
            tuple(replace(run, bold=run.bold * factor, scale=run.scale * factor) for run in runs)
        )
    return scaled


def _shrinks_range(study: FmriStudy, runs: Sequence[Run]) -> bool:
    rule = study.rescaling
    return rule == "spm" or (rule == "auto" and not _look_like_percent(runs))


def _look_like_percent(runs: Sequence[Run]) -> bool:
    return bool(np.median([run.adjusted_bold.std(axis=0) for run in runs]) <= LARGEST_PERCENT_SD)
