"""How often the warning of shifted onsets fires, on true onsets and on onsets moved by 6 s.

python benchmarks/onset_warning.py [--cohorts 200] [--seed 3] [--data ../shared/data]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.parameters import by_parameter
from hugedcm.models.fmri import onsets
from hugedcm.models.fmri.inputs import Events, inputs_on_grid
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.nuisance import polynomials
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.simulation import draw_subjects, noise
from hugedcm.study.reading import read_study

COUPLINGS = [Coupling("A", "V1", "V5"), Coupling("C", "task", "V1")]
MODEL = FmriModel(Network.of(["V1", "V5"], ["task"], COUPLINGS), 8)
SECONDS = 360
Draw = Callable[[np.random.Generator, float], Array]


def schedule(random: np.random.Generator) -> Events:
    """Blocks of 10 to 30 s at a fixed period, or events of 1 s at random times."""
    if random.random() < 0.5:
        duration = random.uniform(10, 30)
        starts = np.arange(20, SECONDS - 40, duration * random.uniform(2, 3))
    else:
        duration, starts = 1.0, np.sort(random.uniform(20, SECONDS - 20, 30))
    return Events(starts, np.full(len(starts), duration), np.ones(len(starts)))


def simulated(responding: float, random: np.random.Generator, shift: float) -> Array:
    """The profiles of a simulated cohort, of which about the share `responding` responds."""
    count, tr = random.choice([4, 12, 30]), random.choice([1.0, 2.0, 3.0])
    scans, events, rho = int(SECONDS / tr), schedule(random), random.uniform(0, 0.8)
    true, told = (
        RunDesign(inputs_on_grid([one], scans, tr, 8), scans, tr, 0.03, np.full(2, tr / 2))
        for one in (events, replace(events, onsets=events.onsets + shift))
    )
    names = MODEL.network.names
    centre = by_parameter(names, MODEL.resting_parameters, {"A[V1->V5]": 0.3, "C[task->V1]": 0.2})
    spread = np.diag(by_parameter(names, 0.15, {"C[task->V1]": 0.03}))
    _, signals = draw_subjects(MODEL, [[true]] * count, np.tile(centre, (count, 1)), spread, random)
    subjects = []
    for number, (clean,) in enumerate(signals):
        snr = random.uniform(0.3, 1.0) * (random.random() < responding)
        bold = snr * clean / clean.std(axis=0) + noise(clean.shape, rho, random)
        subjects.append(
            Subject(str(number), (Run(told, bold, np.linalg.qr(polynomials(scans, 2)).Q),))
        )
    return onsets.shift_profiles(Cohort(MODEL, tuple(subjects)))


def moved(cohort: Cohort, shift: float) -> Cohort:
    """Reading the scans earlier is the same as giving the onsets later."""

    def told(run: Run) -> Run:
        return replace(run, design=replace(run.design, slice_times=run.design.slice_times - shift))

    subjects = (replace(one, runs=tuple(map(told, one.runs))) for one in cohort.subjects)
    return replace(cohort, subjects=tuple(subjects))


def subsets(study: Path) -> Iterator[tuple[str, Draw]]:
    cohort = load_cohort(read_study(study))
    profiles = {shift: onsets.shift_profiles(moved(cohort, shift)) for shift in (0, -6, 6)}
    for shift, own in profiles.items():
        print(f"{study.parent.name}, moved by {shift} s: {onsets.judge_shifts(own)}")

    def draw(size: int, random: np.random.Generator, shift: float) -> Array:
        return random.permutation(profiles[int(shift)])[:size]

    for size in 6, 12:
        yield f"{size} of {study.parent.name}", partial(draw, size)


def conditions(data: Path | None) -> Iterator[tuple[str, Draw]]:
    for name, share in ("all", 1.0), ("half", 0.5), ("none", 0.0):
        yield f"Simulated; {name} respond", partial(simulated, share)
    if data:
        for study in "semantic_laterality/study.yaml", "mouse_opto/task_study.yaml":
            yield from subsets(data / study)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for row, (name, draw) in enumerate(conditions(options.data)):
        warned = [0, 0]
        for is_moved, number in np.ndindex(2, options.cohorts):
            random = np.random.default_rng([options.seed, row, is_moved, number])
            found = onsets.judge_shifts(draw(random, is_moved * (6 if number % 2 else -6)))
            warned[is_moved] += bool(found.cohort or found.subjects)
        print(
            f"{name}: of {options.cohorts}, {warned[0]} if true, {warned[1]} if moved", flush=True
        )


if __name__ == "__main__":
    main()
