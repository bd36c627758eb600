"""Making the runs and the model, alike for recorded and for simulated data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject, Trait
from hugedcm.core.errors import Problems
from hugedcm.models.fmri import nuisance
from hugedcm.models.fmri.model import FmriModel, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.reading.assembly import make_design
from hugedcm.models.fmri.reading.impulses import with_like_impulses
from hugedcm.models.fmri.reading.loading import merged
from hugedcm.models.fmri.reading.plausibility import check_inputs
from hugedcm.models.fmri.reading.recordings import Recording
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.rdcm import circumstances, network, regression
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun
from hugedcm.models.rdcm.study import RdcmStudy

FEWEST_VALUES = 10  # Independent ones, that a run must have.


def designs_of(
    plain: FmriStudy, regions: Sequence[str], inputs: Sequence[str], every: Sequence[Recording]
) -> list[RunDesign]:
    """The inputs on their grid, by the rules of the DCM for fMRI."""
    if not inputs:
        return [
            RunDesign(np.zeros((one.scans * STEPS_PER_SCAN, 0)), one.scans, one.tr, 0, np.zeros(1))
            for one in every
        ]
    couplings = tuple(Coupling("C", name, regions[0]) for name in inputs)
    model = FmriModel(Network((regions[0],), tuple(inputs), couplings), STEPS_PER_SCAN)
    model, alike = with_like_impulses(model, every)
    problems, designs, by_subject = Problems(), [], defaultdict(list)
    for recording in alike:
        with problems.gather(recording.source.title):
            designs.append(make_design(plain, model, recording))
            by_subject[recording.source.participant_id].append(designs[-1])
    if problems.found:
        raise merged(problems)
    check_inputs(plain, model, by_subject, [one.source for one in every])
    return designs


def make_run(study: RdcmStudy, recording: Recording, matrix: Array, design: RunDesign) -> RdcmRun:
    scans, tr = recording.scans, recording.tr
    basis = nuisance.nuisance_basis(recording.confounds, tr, study.detrending, study.data.high_pass)
    found: dict[str, Trait] = {k: v for k, v in recording.circumstances.items() if v is not None}
    # Gaps spread power over all frequencies, and hide what a filter took.
    if (
        scans - basis.shape[1] > FEWEST_VALUES
        and not regression.censored_scans(matrix, basis).any()
    ):
        low, high = regression.passed_band(regression.standardised(matrix, basis)[0], tr)
        found |= {circumstances.LOWEST: round(low, 4), circumstances.HIGHEST: round(high, 4)}
    reading = float(design.slice_times.mean())
    return RdcmRun(matrix, tr, design.inputs, basis, reading, recording.source.name, found)


def make_model(
    study: RdcmStudy,
    regions: Sequence[str],
    driving: Mapping[str, Sequence[str]],
    subjects: Sequence[Subject],
    every: Sequence[str] = (),
) -> RdcmModel:
    """`every` has the data's regions in their order, by which a mask without names is read."""
    keys, runs = study.model, [run for one in subjects for run in one.runs]
    present, step = (
        network.sources_of(keys, regions, every, driving, study.file),
        max(r.tr for r in runs),
    )
    evoked = [
        regression.driving_inputs(run.inputs, len(run.series), run.tr, run.reading, step).var(0)
        for run in runs[:: len(runs) // 200 + 1]
    ]
    trs, in_table = circumstances.usual_trs(subjects), {p.name: p.network for p in study.parcels()}
    return RdcmModel(
        regions=tuple(regions),
        inputs=tuple(driving),
        sources=tuple("".join(row) for row in np.where(present, "1", "0")),
        step=step,
        input_sd=tuple(float(f"{one:.3g}") or 1.0 for one in np.mean(evoked, axis=0) ** 0.5),
        band=keys.band,
        is_sparse=keys.method == "sparse",
        sparsity=tuple(keys.sparsity),
        toolbox=keys.toolbox.model_dump() if study.preset == "toolbox" else None,
        usual_trs=trs,
        has_other_trs=circumstances.has_other_trs(subjects, trs),
        uneven=circumstances.uneven(subjects),
        often_missing=circumstances.often_missing(subjects),
        networks=network.networks_of(keys, regions, in_table, study.file),
    )
