"""Variations on a simulated study, whose data are then met as a user's tables would be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from hugedcm.core.cohort import Cohort
from hugedcm.io.section import overlay
from hugedcm.models.fmri.autocorrelation import with_autocorrelation
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.assembly import to_common_range
from hugedcm.models.fmri.reading.simulated import simulated_design
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.study.document import Study, changed, parse_study


def regrouped(study: Study, subjects: int, separation: float, anchor: int = 0) -> Study:
    """Equal groups, whose distances from the `anchor` group are multiplied by `separation`.

    At a separation of 0 there is one group.
    """
    assert study.simulation is not None
    groups = [group.parameters for group in study.simulation.groups]
    fixed = groups[anchor % len(groups)]
    means = [
        {name: fixed[name] + separation * (value - fixed[name]) for name, value in own.items()}
        for own in (groups if separation else [fixed])
    ]
    sizes = [len(part) for part in np.array_split(np.arange(subjects), len(means))]
    new = [{"subjects": size, "parameters": own} for size, own in zip(sizes, means, strict=True)]
    return changed(study, {"simulation": {"groups": new}})


def with_defaults(source: Study, changes: Mapping[str, Any]) -> Study:
    """The study that a user would write for the source's data: network and timing, no more."""
    _, run = simulated_design(cast(FmriStudy, source))
    timing = {"preset": "default", "data": {"slice_time": float(run.design.slice_times[0])}}
    bare = overlay(source.given("name", "note", "data", "model", "simulation"), timing)
    return parse_study(overlay(bare, changes)).at(source.file)


def as_recorded(source: Study, reader: Study) -> Cohort[FmriModel]:
    """The source's simulated signals under the reader's equations, nuisance, scale and noise."""
    own = cast(FmriStudy, reader)
    made, (model, blank) = source.load(), simulated_design(own)
    runs = [[replace(blank, bold=run.bold) for run in one.runs] for one in made.subjects]
    pairs = zip(made.subjects, to_common_range(own, runs), strict=True)
    cohort = Cohort(model, tuple(replace(subject, runs=new) for subject, new in pairs))
    return with_autocorrelation(cohort) if own.whitens else cohort
