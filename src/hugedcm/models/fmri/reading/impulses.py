"""The area of an event without duration, decided for each input once for the whole cohort."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from hugedcm.models.fmri.compatibility import AMPLITUDES, IMPULSES, ONE_SECOND, ONE_STEP
from hugedcm.models.fmri.inputs import are_impulses, with_impulse_area
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.recordings import Recording, SampledInputs

logger = logging.getLogger(__name__)


def with_like_impulses(
    model: FmriModel, recordings: Sequence[Recording]
) -> tuple[FmriModel, list[Recording]]:
    """The recordings, in which an input's events without duration all have the same area, and the
    model with a record of that area and of the inputs that have amplitudes.

    The area is 1 s where most of the input's events are such, and else one Euler step. SPM has
    the same two, but chooses run by run, so that one lasting event rescales a subject's input.
    """
    timed = [one.inputs for one in recordings if not isinstance(one.inputs, SampledInputs)]
    if not timed:
        return model, list(recordings)
    steps, areas, kinds, weighted = model.steps_per_scan, [], {}, []
    longest_step = max(one.tr for one in recordings) / steps
    for name, *runs in zip(model.network.inputs, *timed, strict=True):
        if any((one.amplitudes != 1).any() for one in runs):
            weighted.append(name)
        kind = ONE_SECOND if are_impulses(runs) else ONE_STEP
        areas.append(1.0 if kind == ONE_SECOND else longest_step)
        if instant := sum(int((one.durations == 0).sum()) for one in runs):
            kinds[name] = kind
        if 0 < instant < (total := sum(len(one.durations) for one in runs)):
            logger.warning(
                "input '%s': %d of %d events have no duration, and count as much as %.3g s in "
                "every run; to make all alike, give the input a `duration` (data.inputs)",
                *(name, instant, total, areas[-1]),
            )
    settings = {**model.settings, AMPLITUDES: sorted(weighted), IMPULSES: kinds}
    return replace(model, settings=settings), [
        replace(
            recording,
            inputs=[
                with_impulse_area(events, area, recording.tr / steps)
                for events, area in zip(inputs, areas, strict=True)
            ],
        )
        for recording, inputs in zip(recordings, timed, strict=True)
    ]
