"""From one subject's files to a recording, treating data and lead field alike."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged, counted, suggestion
from hugedcm.io.text.cells import fold, fold_value
from hugedcm.models.erp.keys import MOST_CONDITIONS, MOST_SAMPLES, SourceNetworkKeys
from hugedcm.models.erp.reading.evoked import Evoked
from hugedcm.models.erp.reading.lead_fields import LeadField
from hugedcm.models.erp.recording import ErpRecording, SampleTimes

if TYPE_CHECKING:
    from hugedcm.models.erp.study import ErpStudy

logger = logging.getLogger(__name__)

USUAL_STEP, LONGEST_STEP = 4.0, 16.0  # In ms. The latter is the slower synapses' time constant.
LONG_WINDOW = 600.0
FEWEST_SAMPLES = 8  # Beside those that the drifts take.
DEPENDENT = 1e-3  # Of a sum of conditions that is zero but for rounding.
ROUNDING = 1e-3  # Of times, in steps.


def make_recording(study: "ErpStudy", evoked: Evoked, lead_field: LeadField | None) -> ErpRecording:
    """Without a lead field, the sources are channels."""
    data, sources = study.data, study.model.sources
    responses, timing = in_window(study, evoked)
    bad = {fold(name) for name in (*data.bad_channels, *evoked.bad)}
    if lead_field is None:
        responses, gain = responses[..., _source_channels(evoked, responses, sources, bad)], None
    else:
        own, theirs = _shared_channels(evoked, responses, lead_field, bad)
        cleaning = _cleaning(evoked, [evoked.channels[n] for n in own])
        responses, gain = responses[..., own] @ cleaning, lead_field.gain[..., theirs] @ cleaning
        reach = np.abs(gain).max(axis=(1, 2))
        if len(silent := np.flatnonzero(reach <= 1e-9 * np.abs(lead_field.gain).max())):
            raise InputError(f"{lead_field.origin}: '{sources[silent[0]]}' reaches no channel")
    design = design_of(study.model, evoked.conditions, evoked.path)
    if not (data.conditions or study.simulation):
        _check_conditions(evoked, responses, design)
    drifts = max(data.drifts, evoked.drifts)
    with np.errstate(all="ignore"):
        recording = ErpRecording.of(
            timing, evoked.conditions, design, responses, gain, drifts, study.model.modes
        )
    if not recording.scale * np.abs(responses).max() < 1e18:
        raise InputError(f"{evoked.path}: nothing is left once reference and drifts are removed")
    return recording


def _check_conditions(evoked: Evoked, responses: Array, design: Array) -> None:
    """For a file whose conditions are all taken. It may hold a difference wave, or spare ones."""
    names, rows = abridged(evoked.conditions, 8), responses.reshape(len(responses), -1)
    strengths = np.linalg.svd(rows, compute_uv=False)
    if len(rows) > 2 and strengths[-1] < DEPENDENT * strengths[0]:
        raise InputError(
            f"{evoked.path}: one of its conditions ({names}) follows from the others, as a "
            "difference wave does; list those to fit in 'data.conditions'"
        )
    if len(np.unique(design, axis=0)) < len(design):
        logger.warning(
            "the conditions %s are all fitted, and some get the same prediction; list those to "
            "fit in 'data.conditions'",
            names,
        )


def design_of(model: SourceNetworkKeys, conditions: Sequence[str], origin: object) -> Array:
    """Each effect's value in each condition: (conditions, effects)."""
    if len(conditions) > MOST_CONDITIONS:
        raise InputError(f"{origin}: has {len(conditions)} conditions; choose 'data.conditions'")
    effects = [effect for effect, connections in model.modulating.items() if connections]
    design, folded = np.zeros((len(conditions), len(effects))), [*map(fold_value, conditions)]
    for column, effect in zip(design.T, effects, strict=True):
        for name, value in model.effects.get(effect, {effect: 1.0}).items():
            if fold_value(name) not in folded:
                raise InputError(
                    f"{origin}: the effect '{effect}' needs a condition '{name}' among those "
                    f"fitted; {suggestion(name, conditions)}"
                )
            column[
                conditions.index(name) if name in conditions else folded.index(fold_value(name))
            ] = value
        if not np.ptp(column):
            raise InputError(f"{origin}: '{effect}' needs another condition to differ from")
    return design


def in_window(study: "ErpStudy", evoked: Evoked) -> tuple[Array, SampleTimes]:
    """The responses (C, T, channels) at the times that are fitted."""
    data, times, path, as_in_spm = study.data, evoked.times, evoked.path, study.as_in_spm
    if len(times) < FEWEST_SAMPLES:
        raise InputError(f"{path}: has {counted(len(times), 'sample')} in a condition, too few")
    step = (times[-1] - times[0]) / (len(times) - 1)
    earliest = times[0] if evoked.is_windowed else max(0.0, times[0] - step)
    start, end = data.window or (earliest, times[-1])
    slack, covered = ROUNDING * step, f"runs from {times[0]:g} to {times[-1]:g} ms"
    if start < times[0] - step - slack or end > times[-1] + step + slack:
        raise InputError(f"{path}: {covered}, which does not cover data.window")
    if end <= min(study.model.onset) or (as_in_spm and start >= min(study.model.onset)):
        raise InputError(f"{path}: {covered}, and its window must hold model.onset, in ms")
    if end - start > LONG_WINDOW and not data.window:
        logger.warning("%s: all %.0f ms are fitted; choose 'data.window'", path, end - start)
    inside = np.flatnonzero((times > start - slack) & (times < end + slack))
    if evoked.drifts > 1 and len(inside) < len(times):
        window = f"[{times[0]:g}, {times[-1]:g}]"
        raise InputError(f"{path}: its drifts were removed over {window}; make that data.window")

    factor = data.downsample or (1 if as_in_spm else max(1, int(USUAL_STEP / step + 0.05)))
    bins = inside[::factor, None] if as_in_spm else _runs_of(inside, factor)
    if len(bins) < FEWEST_SAMPLES + max(data.drifts, evoked.drifts):
        raise InputError(f"{path}: {covered}, and only {len(bins)} samples lie in the window")
    if len(bins) > MOST_SAMPLES:
        raise InputError(
            f"{path}: has {len(bins):,} samples in the window, and the limit is {MOST_SAMPLES:,}; "
            "set data.window or data.downsample"
        )
    first, step = float(times[bins[0]].mean()), float(step * factor)
    if step > LONGEST_STEP:
        raise InputError(f"{path}: steps of {step:g} ms are too long; {LONGEST_STEP:g} is the most")
    if as_in_spm:  # Its sources leave rest with the window, and its first sample is at one step.
        timing = SampleTimes(first, step, len(bins), lag=start + step - first)
    else:
        timing = SampleTimes(
            first, step, len(bins), lead_in=max(0, math.ceil(first / step - 1 - ROUNDING))
        )
    return evoked.responses[:, bins].mean(axis=2), timing


def _runs_of(values: Indices, length: int) -> Indices:
    return values[: len(values) // length * length].reshape(-1, length)


def _places(names: Iterable[str], origin: object) -> dict[str, int]:
    """Channels are matched whatever their case: FP1 is Fp1."""
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        if places.setdefault(fold(name), place) != place:
            raise InputError(f"{origin}: has two channels named '{name}'")
    return places


def _fault(evoked: Evoked, responses: Array, channel: int) -> str:
    """Why a channel holds no data, if so. A channel with gaps is refused."""
    finite = np.isfinite(responses[..., channel])
    if finite.any() and not finite.all():
        raise InputError(
            f"{evoked.path}: channel '{evoked.channels[channel]}' has missing values in condition "
            f"'{evoked.conditions[finite.all(axis=1).argmin()]}'; mend it, or list it in "
            "data.bad_channels"
        )
    if not finite.any():
        return "empty"
    return "" if np.ptp(responses[..., channel], axis=1).any() else "flat"


def _source_channels(
    evoked: Evoked, responses: Array, sources: Sequence[str], bad: set[str]
) -> list[int]:
    places = _places(evoked.channels, evoked.path)
    for source in sources:
        if fold(source) not in places:
            raise InputError(
                f"{evoked.path}: has no channel '{source}'; {suggestion(source, evoked.channels)}. "
                "For EEG or MEG, give 'model.positions' or 'data.lead_field'"
            )
        fault = "bad" if fold(source) in bad else _fault(evoked, responses, places[fold(source)])
        if fault:
            raise InputError(f"{evoked.path}: channel '{source}' is {fault}, but is a source")
    return [places[fold(source)] for source in sources]


def _shared_channels(
    evoked: Evoked, responses: Array, lead_field: LeadField, bad: set[str]
) -> tuple[list[int], list[int]]:
    """Where data and lead field have the good channels, in the lead field's order."""
    own, theirs = (
        _places(evoked.channels, evoked.path),
        _places(lead_field.channels, lead_field.origin),
    )
    good = [name for name in own if name not in bad]
    strangers = [evoked.channels[own[name]] for name in good if name not in theirs]
    if 2 * len(strangers) > len(good) and len(good) - len(strangers) < len(theirs) / 2:
        raise InputError(
            f"{evoked.path}: its channels ({abridged(strangers, 5)}) are not those of "
            f"{lead_field.origin} ({abridged(lead_field.channels, 5)})"
        )
    if strangers:
        message = "%s: has no channel %s, so those are left out of the data"
        logger.warning(message, lead_field.origin, abridged(strangers, 12))
    kept = []
    for name in filter(set(good).__contains__, theirs):
        if fault := _fault(evoked, responses, own[name]):
            message = "%s: channel '%s' is %s, and is left out"
            logger.warning(message, evoked.path, evoked.channels[own[name]], fault)
        else:
            kept.append(name)
    if len(kept) < 2:
        raise InputError(f"{evoked.path}: has {counted(len(kept), 'good channel')}; 2 are needed")
    return [own[name] for name in kept], [theirs[name] for name in kept]


def _cleaning(evoked: Evoked, channels: Sequence[str]) -> Array:
    """The projection (channels, channels) that removes the reference and the file's own patterns.

    Whatever their references were, data and lead field agree after it.
    """
    reference: Mapping[str, float] = {} if evoked.is_meg else dict.fromkeys(channels, 1.0)
    patterns = np.array(
        [[one.get(name, 0.0) for name in channels] for one in (reference, *evoked.projections)]
    )
    return np.eye(len(channels)) - np.linalg.pinv(patterns, rcond=1e-5) @ patterns
