"""From recordings to runs that the model can be fitted to: grid, nuisance and scale."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hugedcm import limits
from hugedcm.dcm import nuisance, scaling
from hugedcm.dcm.inputs import Events, centred, inputs_on_grid, regrid
from hugedcm.dcm.model import Design, Model, Run
from hugedcm.dcm.network import Network
from hugedcm.errors import InputError
from hugedcm.io.recordings import Recording, Sampled
from hugedcm.study.document import Study

logger = logging.getLogger(__name__)

LONGEST_STEP = 0.25  # Seconds.
FEWEST_DEGREES_OF_FREEDOM = 5


def make_model(study: Study, network: Network, longest_tr: float) -> Model:
    steps = study.model.steps_per_scan or max(16, math.ceil(longest_tr / LONGEST_STEP))
    if longest_tr / steps > 2 * LONGEST_STEP:
        logger.warning(
            "%s: Euler steps of %.2g s are too coarse to be accurate; raise model.steps_per_scan",
            *(study.file, longest_tr / steps),
        )
    paper = study.preset == "paper"
    return Model(network, steps, not paper, 0.32 if paper else 0.4, study.data.field_strength)


def make_design(study: Study, model: Model, recording: Recording) -> Design:
    scans, tr, steps = recording.scans, recording.tr, model.steps_per_scan
    if (size := scans * steps * len(model.network.inputs)) > limits.MOST_INPUT_VALUES:
        raise InputError(
            f"scans x model.steps_per_scan x inputs is {size:,}; "
            f"the limit is {limits.MOST_INPUT_VALUES:,}"
        )
    if isinstance(given := recording.inputs, Sampled):
        inputs = regrid(given.values, given.dt, scans, tr, steps)
    else:
        inputs = inputs_on_grid([_as_impulses(one, tr / steps) for one in given], scans, tr, steps)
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
        usual = tr - tr / steps if study.preset == "paper" else tr / 2
        times = np.full(len(regions), usual if chosen is None else chosen)
    if times.min() < 0 or times.max() > tr * (1 + 1e-6):
        worst = times.max() if times.max() > tr else times.min()
        raise InputError(
            f"the slice time (data.slice_time) is {worst:g} s, not from 0 to TR, {tr:g} s"
        )
    return Design(inputs, scans, tr, recording.te, times)


def _as_impulses(events: Events, dt: float) -> Events:
    """If no event lasts, each gets unit area, as in SPM. Its effect is then free of the step."""
    return events if events.durations.any() else replace(events, amplitudes=events.amplitudes / dt)


def make_run(study: Study, design: Design, recording: Recording) -> Run:
    """The run, in percent if it is to be. Until it is extracted or simulated, its data are zero."""
    data, scans = study.data, design.scans
    columns = [nuisance.polynomials(scans, ("none", "mean", "linear").index(study.detrending))]
    if data.high_pass:
        columns.append(nuisance.cosines(scans, design.tr, data.high_pass))
    basis = nuisance.orthonormal_basis(np.hstack([*columns, recording.confounds]))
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
    return _to_percent(study, run, recording)


def _to_percent(study: Study, run: Run, recording: Recording) -> Run:
    """The run in percent of its baseline, if the study's rule asks for that."""
    rule = study.rescaling
    baseline = run.bold.mean(axis=0) if recording.baseline is None else recording.baseline
    if rule == "percent" and (baseline <= run.bold.std(axis=0)).any():
        raise InputError(
            f"{recording.source.signal}: has no baseline to take percent of; set data.rescale to "
            "'none' if it is in percent already, or to 'spm'"
        )
    if rule == "percent" or (rule == "auto" and scaling.has_baseline(run.bold, baseline)):
        if study.data.timeseries and rule == "auto":
            logger.warning("series with a baseline are turned into percent of it (data.rescale)")
        return replace(
            run, bold=(run.bold - run.bold.mean(axis=0)) * 100 / baseline, scale=100 / baseline
        )
    return run


def to_common_range(study: Study, subjects: Sequence[Sequence[Run]]) -> list[tuple[Run, ...]]:
    """Each subject's runs under SPM's scaling, if the study's rule asks for that."""
    rule = study.rescaling
    if not scaling.look_like_percent([run.adjusted_bold for runs in subjects for run in runs]):
        if rule == "auto":
            rule = "spm"
            logger.warning(
                "the data vary too much to be percent signal change, so each subject's are shrunk "
                "to a range of 4, as SPM does (data.rescale)"
            )
        elif rule != "spm":
            logger.warning("the data vary too much to be percent signal change; see data.rescale")
    scaled = []
    for runs in subjects:
        factor = scaling.range_factor([run.bold for run in runs]) if rule == "spm" else 1.0
        scaled.append(
            tuple(replace(run, bold=run.bold * factor, scale=run.scale * factor) for run in runs)
        )
    return scaled
