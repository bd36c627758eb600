"""The area of an event without duration, decided for each input once for the whole cohort."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from hugedcm.dcm.inputs import are_impulses, with_impulse_area
from hugedcm.dcm.model import Model
from hugedcm.io.recordings import Recording, Sampled

logger = logging.getLogger(__name__)


def with_like_impulses(model: Model, recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings, in which an input's events without duration all have the same area.

    That is 1 s where most of the input's events are such, and else one Euler step. SPM has the same
    two areas, but chooses run by run, so that one lasting event rescales a subject's whole input.
    """
    timed = [one.inputs for one in recordings if not isinstance(one.inputs, Sampled)]
    if not timed:
        return list(recordings)
    steps, areas = model.steps_per_scan, []
    longest_step = max(one.tr for one in recordings) / steps
    for name, *runs in zip(model.network.inputs, *timed, strict=True):
        areas.append(1.0 if are_impulses(runs) else longest_step)
        instant = sum(int((one.durations == 0).sum()) for one in runs)
        if 0 < instant < (total := sum(len(one.durations) for one in runs)):
            logger.warning(
                "input '%s': %d of %d events have no duration, and count as much as %.3g s in "
                "every run; to make all alike, give the input a `duration` (data.inputs)",
                *(name, instant, total, areas[-1]),
            )
    return [
        replace(
            recording,
            inputs=[
                with_impulse_area(events, area, recording.tr / steps)
                for events, area in zip(inputs, areas, strict=True)
            ],
        )
        for recording, inputs in zip(recordings, timed, strict=True)
    ]
