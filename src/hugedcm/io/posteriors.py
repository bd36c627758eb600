"""First-level posteriors for group inference: ours, or those that SPM stored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.errors import InputError, Problems
from hugedcm.group.averaging import average_parameters
from hugedcm.group.gaussian import Gaussian
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.subjects import FirstLevel
from hugedcm.study.document import Study
from hugedcm.study.subjects import with_one_decay

_KIND = "set of SPM's posteriors"


@dataclass(frozen=True)
class Posteriors:
    names: tuple[str, ...]
    prior: Gaussian  # of full rank, and the same for everyone
    subjects: Gaussian  # a stack, in the cohort's order


def own_posteriors(level: FirstLevel) -> Posteriors:
    """The regions' decays are tied to one another, so one of them stands for all."""
    places = with_one_decay(level.model.network.names)
    kept = np.array(list(places.values()))
    prior = Gaussian(level.prior_mean, level.prior_covariance)
    subjects = Gaussian(level.fits.mean, level.fits.covariance)
    return Posteriors(tuple(places), prior.marginal(kept), subjects.marginal(kept))


def read_spm_posteriors(study: Study) -> Posteriors:
    """From the study's DCM files. A subject's runs are combined by Bayes' rule."""
    from hugedcm.io.locating import locate
    from hugedcm.io.recordings import dcm_of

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
    stack = np.array([one.mean for one in subjects]), np.array([one.covariance for one in subjects])
    return Posteriors(shared.names, prior, Gaussian(*stack))


def save_posteriors(path: Path, posteriors: Posteriors) -> None:
    prior = {f"prior_{key}": value for key, value in vars(posteriors.prior).items()}
    save_archive(path, _KIND, {"parameters": posteriors.names}, prior | vars(posteriors.subjects))


def load_posteriors(path: Path) -> Posteriors:
    header, arrays = load_archive(path, _KIND)
    prior = Gaussian(arrays.pop("prior_mean"), arrays.pop("prior_covariance"))
    return Posteriors(tuple(header["parameters"]), prior, Gaussian(**arrays))
