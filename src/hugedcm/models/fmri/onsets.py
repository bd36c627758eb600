"""Whether responses come when the onsets say that they should."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.conventions import SD_PER_MAD
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.nuisance import orthonormal_basis, whitening_taps
from hugedcm.models.fmri.screening import regressors

SHIFTS = np.arange(-20.0, 21.0)  # In seconds; positive if the onsets should be later.
# Haemodynamic delays differ by a second or two among people and regions.
LEAST_SHIFT = 4.0
NEURONAL_LAG = 2.0  # Seconds: activity decays at 0.5 Hz, which the double gamma lacks.
LEVEL = 0.025  # Of the test of the cohort, and of that of its subjects.
DISTINCT_SHIFTS = 10  # Shifts that are less than 4 s apart fit much alike.
ALIKE = 0.9  # A peak that reaches this share of the highest is as good.


@dataclass(frozen=True)
class Shifts:
    """By how many seconds the onsets should be later."""

    cohort: float | None
    subjects: dict[int, float]  # By position, where the cohort as a whole is on time.


def shift_profiles(cohort: Cohort[FmriModel]) -> Array:
    """The log likelihood that the task adds at each of `SHIFTS`: (subjects, shifts).

    Only driven regions count, since the others respond later by an unknown time.
    """
    network, steps = cohort.model.network, cohort.model.steps_per_scan
    driven = {network.regions.index(one.target) for one in network.couplings if one.kind == "C"}
    return np.array([_profile(subject, steps, sorted(driven)) for subject in cohort.subjects])


def _profile(subject: Subject, steps_per_scan: int, regions: Sequence[int]) -> Array:
    """One subject's gains under AR(1) noise; slow noise would else pass for a response."""
    gain = np.zeros(len(SHIFTS))
    for run in subject.runs:
        task, bold = regressors(run, steps_per_scan, SHIFTS + NEURONAL_LAG), run.bold[:, regions]
        nuisance = np.hstack([run.nuisance, np.ones((len(bold), 1))])
        gains, residuals = _task_gains(bold, task, nuisance)
        left = residuals[gains.argmax()]
        left = left / (np.linalg.norm(left, axis=0) + 1e-100)
        rho = (left[1:] * left[:-1]).sum(axis=0).mean().clip(0, 0.95)
        now, before = (taps[0] for taps in whitening_taps(len(bold), np.array([rho])))
        white = (now * one - before * np.roll(one, 1, axis=-2) for one in (bold, task, nuisance))
        gain += _task_gains(*white)[0]
    return gain


def _task_gains(bold: Array, task: Array, nuisance: Array) -> tuple[Array, Array]:
    """For each design in `task`, the log likelihood that it adds, and the residuals."""
    basis = orthonormal_basis(nuisance)
    bold, task = (one - basis @ (basis.T @ one) for one in (bold, task))
    residuals = bold - task @ (np.linalg.pinv(task, rtol=1e-8) @ bold)
    left = np.square(residuals).sum(axis=1) / np.square(bold).sum(axis=0)
    return -(len(basis) - basis.shape[1]) / 2 * np.log(left + 1e-12).sum(axis=1), residuals


def judge_shifts(profiles: Array) -> Shifts:
    """Test the cohort as a whole, and then look for subjects who depart from a punctual rest."""
    count, gains = len(profiles), profiles - profiles[:, SHIFTS == 0]
    best = np.array([_peak(profile) for profile in profiles])
    own, highest = gains[np.arange(count), best], profiles.max(axis=1)
    # By chance, a likelihood ratio exceeds 1 / level about that often; Bonferroni's for the rest.
    bound = np.log(count * len(SHIFTS) / LEVEL)
    responding, shifted = highest > bound, (own > bound) & (np.abs(SHIFTS[best]) >= LEAST_SHIFT)

    pooled = _peak(profiles.sum(axis=0))
    if abs(shift := float(SHIFTS[pooled])) >= LEAST_SHIFT:
        agreeing = (shifted & (np.abs(SHIFTS[best] - shift) < LEAST_SHIFT)).sum()
        # Two peaks agree by chance one time in six, so two count only if they are half the cohort.
        fewest = min(count, 2) if count <= 4 else max(3, count / 5)
        is_majority = agreeing >= fewest and 2 * agreeing > responding.sum()
        if is_majority or _is_positive(gains[:, pooled]):
            return Shifts(shift, {})

    # Responses may have another shape, as in mice. So a subject must stand out from the others, or
    # share its shift with one part of the cohort while another part is on time.
    others = ~shifted & (highest > np.log(len(SHIFTS) / LEVEL))
    spread = SD_PER_MAD * np.median(np.abs(SHIFTS[best[others]])) if others.sum() > 2 else np.inf
    company = np.convolve(np.bincount(best[shifted], minlength=len(SHIFTS)), np.ones(5), "same")
    punctual = (responding & (np.abs(SHIFTS[best]) < LEAST_SHIFT)).sum()
    is_split = np.minimum(company[best], punctual) >= max(3, count / 10)
    is_odd = is_split | (np.abs(SHIFTS[best]) > 3 * spread)
    named = np.flatnonzero(shifted & is_odd & (own > highest / 3))
    return Shifts(None, {int(subject): float(SHIFTS[best[subject]]) for subject in named})


def _is_positive(gains: Array) -> bool:
    """A one-sided t test over subjects, corrected for the choice of the shift."""
    if len(gains) < 2:
        return False
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(
        gains.mean() > scipy.special.stdtrit(len(gains) - 1, 1 - LEVEL / DISTINCT_SHIFTS) * error
    )


def _peak(profile: Array) -> int:
    """Of the peaks that are about the highest, the nearest to no shift. Even blocks give many."""
    padded = np.pad(profile, 1, constant_values=-np.inf)
    is_peak = (profile >= padded[:-2]) & (profile >= padded[2:])
    peaks = np.flatnonzero(is_peak & (profile >= profile.max() - (1 - ALIKE) * abs(profile.max())))
    return int(peaks[np.abs(SHIFTS[peaks]).argmin()])
