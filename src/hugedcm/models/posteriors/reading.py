"""Reading the estimates that SPM stored, of any kind of DCM, with or without their data."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.notices import warning_once
from hugedcm.core.wording import abridged, counted
from hugedcm.group.averaging import average_parameters
from hugedcm.group.gaussian import Gaussian, SubjectPosteriors, inverse, likelihood_of
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.reading.locating import located
from hugedcm.models.fmri.reading.recordings import dcm_of
from hugedcm.models.fmri.reading.sources import RunSource, Sources
from hugedcm.models.fmri.spm.estimate import ESTIMATE_FIELDS, SpmEstimate
from hugedcm.models.fmri.spm.gcm import struct_in_gcm
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.posteriors.densities import full_rank_estimate
from hugedcm.models.posteriors.model import PosteriorsModel, StoredEstimate

logger = logging.getLogger(__name__)

SUBJECTS_BETWEEN_REPORTS = 50


def locate_estimates(data: FmriData, study_file: Path) -> Sources:
    """The subjects and their runs, found as for a fit to their data."""
    return located(FmriStudy.model_construct(name="", data=data).at(study_file))


@warning_once()
def read_posteriors(data: FmriData, study_file: Path) -> Cohort[PosteriorsModel]:
    """The estimates in `data.gcm` or `data.dcm`, with covariances of full rank.

    A subject's runs are combined by Bayes' rule, under the prior of the first.
    """

    def read(run: RunSource) -> SpmEstimate:
        if run.gcm_row is None:
            return full_rank_estimate(Struct.load(run.signal, "DCM", ESTIMATE_FIELDS))
        return full_rank_estimate(struct_in_gcm(run.signal, run.gcm_row, ESTIMATE_FIELDS))

    sources = locate_estimates(data, study_file)
    runs = _aligned(_of_each_run(sources, read))
    priors = _stack([own[0].prior for own in runs.values()])
    if others := _other_priors(list(runs), priors):
        logger.warning(
            "%s: the prior differs from %s's in %s (%s); each subject's own is divided out",
            *(study_file, next(iter(runs)), counted(len(others), "subject"), abridged(others, 5)),
        )
    subjects = []
    for n, one in enumerate(sources.subjects):
        own, prior = _combined(runs[one.id]), priors.member(n if others else 0)
        stored = StoredEstimate(own.mean, own.covariance, prior.mean, prior.covariance)
        subjects.append(Subject(one.id, (stored,), one.label, one.traits))
    first = runs[subjects[0].id][0]
    model = PosteriorsModel(first.names, tuple(one.clustered for one in first.parameters))
    return Cohort(model, tuple(subjects))


def read_spm_posteriors(study: FmriStudy) -> SubjectPosteriors:
    """For `group.first_level: spm`: estimates of our own kind of DCM, which share one prior."""
    seen: list[SpmEstimate] = []

    def read(run: RunSource) -> SpmEstimate:
        if (own := (dcm := dcm_of(study.data, run)).estimate) is None:
            raise InputError(
                f"{dcm.source}: holds no usable estimate; estimate it in SPM, "
                "or leave out group.first_level to fit it here"
            )
        seen.append(own)
        if own.names != seen[0].names:
            raise InputError(f"{own.source}: has other parameters than {seen[0].source}")
        if not all(map(np.allclose, vars(own.prior).values(), vars(seen[0].prior).values())):
            raise InputError(
                f"{own.source}: has another prior than {seen[0].source}; use the DCMs as they "
                "were first estimated, before any empirical Bayes"
            )
        return own

    problems, subjects = Problems(), []
    for subject, runs in _of_each_run(located(study), read).items():
        each = _stack([run.posterior for run in runs])
        try:
            subjects.append(average_parameters(each.mean, each.covariance, seen[0].prior))
        except ValueError as cause:
            source = runs[-1].source
            problems.found.append(f"{subject}: {source}: its estimate cannot be used: {cause}")
    problems.raise_any()
    return SubjectPosteriors(seen[0].names, seen[0].prior, _stack(subjects))


def _of_each_run(
    sources: Sources, read: Callable[[RunSource], SpmEstimate]
) -> dict[str, list[SpmEstimate]]:
    """Each subject's runs by its id, reporting the problems of all subjects together."""
    estimates, problems = defaultdict(list), Problems()
    for number, subject in enumerate(sources.subjects, 1):
        for run in subject.runs:
            with problems.gather(subject.id):
                estimates[subject.id].append(read(run))
        if number % SUBJECTS_BETWEEN_REPORTS == 0:
            logger.info("read the estimates of %d of %d subjects", number, len(sources.subjects))
    problems.raise_any()
    return estimates


def _aligned(runs: Mapping[str, Sequence[SpmEstimate]]) -> dict[str, list[SpmEstimate]]:
    """Every run with its parameters in one order. Those that most runs have count as right."""
    every = [(subject, run) for subject, own in runs.items() for run in own]
    usual = Counter(frozenset(run.names) for _, run in every).most_common(1)[0][0]
    model = next(run for _, run in every if set(run.names) == usual)
    aligned: dict[str, list[SpmEstimate]] = {subject: [] for subject in runs}
    seen: dict[bytes, str] = {}
    problems = Problems()
    for subject, run in every:
        with problems.gather(subject):
            if set(run.names) != usual:
                raise InputError(_other_parameters(run, model))
            places = {name: index for index, name in enumerate(run.names)}
            own = run.marginal(np.array([places[name] for name in model.names]))
            if (key := own.posterior.mean.tobytes() + own.posterior.variance.tobytes()) in seen:
                raise InputError(f"{run.source}: holds the same estimate as {seen[key]}")
            seen[key] = f"{run.source} ({subject})"
            aligned[subject].append(own)
    problems.raise_any()
    return aligned


def _other_parameters(run: SpmEstimate, model: SpmEstimate) -> str:
    differences = {
        "also has": [name for name in run.names if name not in model.names],
        "lacks": [name for name in model.names if name not in run.names],
    }
    found = " and ".join(
        f"{verb} {abridged(names, 3)}" for verb, names in differences.items() if names
    )
    return f"{run.source}: has other free parameters than {model.source}: it {found}"


def _other_priors(ids: Sequence[str], priors: Gaussian) -> list[str]:
    """Whose prior differs from the first subject's by more than rounding."""
    sd = priors.sd[0]
    shift = np.abs(priors.mean - priors.mean[0]) / sd
    change = np.abs(priors.covariance - priors.covariance[0]) / np.outer(sd, sd)
    differs = np.maximum(shift.max(axis=1), change.max(axis=(1, 2))) > 1e-7
    return list(compress(ids, differs))


def _combined(runs: Sequence[SpmEstimate]) -> Gaussian:
    """The first run's posterior times the other runs' likelihoods."""
    first = runs[0].posterior
    if len(runs) == 1:
        return first
    others = [likelihood_of(run.prior, run.posterior) for run in runs[1:]]
    precision = inverse(first.covariance)
    covariance = inverse(precision + sum(one.precision for one in others))
    slope = precision @ first.mean + sum(one.slope for one in others)
    return Gaussian(covariance @ slope, covariance)


def _stack(densities: Sequence[Gaussian]) -> Gaussian:
    means = np.array([one.mean for one in densities])
    return Gaussian(means, np.array([one.covariance for one in densities]))
