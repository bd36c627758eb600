"""The posteriors that SPM stored, subject by subject."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hugedcm.core.arrays import Mask
from hugedcm.core.cohort import Trait
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.notices import warning_once
from hugedcm.core.wording import abridged, counted
from hugedcm.group.averaging import average_parameters
from hugedcm.group.gaussian import Gaussian, SubjectPosteriors, inverse, likelihood_of
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.study import FmriStudy

if TYPE_CHECKING:
    from hugedcm.models.posteriors.densities import Densities

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Posteriors:
    """N subjects' estimates of P free parameters. Every covariance has full rank."""

    names: tuple[str, ...]
    prior: Gaussian  # everyone's; with `own_priors`, the average of those
    subjects: Gaussian  # a stack, in the cohort's order
    own_priors: Gaussian | None  # a stack, if the subjects' priors differ
    participant_ids: tuple[str, ...]
    labels: tuple[str | None, ...]
    traits: tuple[Mapping[str, Trait], ...]
    connectivity: Mask  # (P,)

    @property
    def priors(self) -> Gaussian:
        """The prior to divide out of each subject's posterior, (N, P) and (N, P, P)."""
        return self.own_priors or _stack([self.prior] * len(self.subjects.mean))


def read_spm_posteriors(study: FmriStudy) -> SubjectPosteriors:
    """From the study's DCM files. A subject's runs are combined by Bayes' rule."""
    from hugedcm.models.fmri.reading.locating import locate
    from hugedcm.models.fmri.reading.recordings import dcm_of

    problems, first, subjects = Problems(), None, []
    for subject in locate(study, problems).subjects:
        with problems.gather(subject.id):
            runs = []
            for dcm in (dcm_of(study.data, run) for run in subject.runs):
                if (own := dcm.estimate) is None:
                    raise InputError(
                        f"{dcm.source}: holds no usable estimate; estimate it in SPM, "
                        "or leave out group.first_level to fit it here"
                    )
                source, shared = first = first or (dcm.source, own)
                if own.names != shared.names:
                    raise InputError(f"{dcm.source}: has other parameters than {source}")
                if not np.allclose(own.prior_mean, shared.prior_mean) or not np.allclose(
                    own.prior_covariance, shared.prior_covariance
                ):
                    raise InputError(
                        f"{dcm.source}: has another prior than {source}; use the DCMs as they "
                        "were first estimated, before any empirical Bayes"
                    )
                runs.append(own)
            prior = Gaussian(shared.prior_mean, shared.prior_covariance)
            means, covariances = [run.mean for run in runs], [run.covariance for run in runs]
            try:
                subjects.append(average_parameters(means, covariances, prior))
            except ValueError as cause:
                raise InputError(f"{dcm.source}: its estimate cannot be used: {cause}") from None
    problems.raise_any()
    return SubjectPosteriors(shared.names, prior, _stack(subjects))


def posterior_files(data: FmriData, study_file: Path) -> tuple[Path, ...]:
    """The files that `read_posteriors` reads, found without loading any estimate."""
    from hugedcm.models.posteriors.locating import locate_estimates

    return tuple(locate_estimates(data, study_file).files)


@warning_once()
def read_posteriors(data: FmriData, study_file: Path) -> Posteriors:
    """The estimates in `data.gcm` or `data.dcm`, of any kind of DCM.

    A subject's runs are combined by Bayes' rule, under the prior of the first. Singular
    covariances are made full as `hugedcm.io.spm.densities` says.
    """
    from hugedcm.models.posteriors.locating import locate_estimates, read_estimates

    sources = locate_estimates(data, study_file)
    runs = _aligned(read_estimates(sources))
    parameters = next(iter(runs.values()))[0].parameters
    priors = _stack([own[0].prior for own in runs.values()])
    prior, others = priors.member(0), _other_priors(list(runs), priors)
    if others:
        logger.warning(
            "%s: the prior differs from %s's in %s (%s); each subject's own is divided out",
            *(study_file, next(iter(runs)), counted(len(others), "subject"), abridged(others, 5)),
        )
        prior = Gaussian(priors.mean.mean(axis=0), priors.covariance.mean(axis=0))
    return Posteriors(
        names=tuple(one.name for one in parameters),
        prior=prior,
        subjects=_stack([_combined(own) for own in runs.values()]),
        own_priors=priors if others else None,
        participant_ids=tuple(runs),
        labels=tuple(subject.label for subject in sources.subjects),
        traits=tuple(subject.traits for subject in sources.subjects),
        connectivity=np.array([one.is_connectivity for one in parameters]),
    )


def _aligned(runs: Mapping[str, Sequence["Densities"]]) -> dict[str, list["Densities"]]:
    """Every run with its parameters in one order. Those that most runs have count as right."""
    every = [(subject, run) for subject, own in runs.items() for run in own]
    usual = Counter(frozenset(run.names) for _, run in every).most_common(1)[0][0]
    model = next(run for _, run in every if set(run.names) == usual)
    aligned: dict[str, list[Densities]] = {subject: [] for subject in runs}
    seen: dict[bytes, str] = {}
    problems = Problems()
    for subject, run in every:
        with problems.gather(subject):
            if set(run.names) != usual:
                raise InputError(_other_parameters(run, model))
            places = {name: index for index, name in enumerate(run.names)}
            order = np.array([places[name] for name in model.names])
            prior, posterior = run.prior.marginal(order), run.posterior.marginal(order)
            if (key := posterior.mean.tobytes() + posterior.variance.tobytes()) in seen:
                raise InputError(f"{run.source}: holds the same estimate as {seen[key]}")
            seen[key] = f"{run.source} ({subject})"
            aligned[subject].append(
                replace(run, parameters=model.parameters, prior=prior, posterior=posterior)
            )
    problems.raise_any()
    return aligned


def _other_parameters(run: "Densities", model: "Densities") -> str:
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


def _combined(runs: Sequence["Densities"]) -> Gaussian:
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
