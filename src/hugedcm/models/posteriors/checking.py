"""A study of SPM's estimates: checking it, and telling it from one of time series."""

from itertools import compress
from pathlib import Path

from hugedcm.core.covariates import People
from hugedcm.core.errors import InputError
from hugedcm.core.wording import counted, listed
from hugedcm.models.posteriors.keys import clustered, parameter_problems
from hugedcm.models.posteriors.reading import Posteriors, read_posteriors
from hugedcm.study.document import Study

_NO_FITS = (
    "'subject_model: posteriors' has no cohort or fit to load or to predict from; use "
    "`hugedcm run` and read its tables, or `hugedcm.find_subgroups` on arrays"
)


def people_of(posteriors: Posteriors) -> People:
    return dict(zip(posteriors.participant_ids, posteriors.traits, strict=True))


def clustered_parameters(study: Study, posteriors: Posteriors) -> dict[str, str]:
    """Their kinds by name. Raises if the study asks for more than the estimates offer."""
    kinds = zip(posteriors.names, posteriors.kinds, strict=True)
    couplings = dict(compress(kinds, posteriors.connectivity))
    problems = [
        *study.cohort_problems(people_of(posteriors)),
        *parameter_problems(couplings, study.inversion, study.priors),
    ]
    if problems:
        raise InputError(*(f"{study.file}: {problem}" for problem in problems))
    return clustered(couplings, study.inversion)


def check_estimates(study: Study) -> str:
    """Read all of the study's files. Returns a summary, or raises with what is wrong."""
    posteriors = read_posteriors(study.data, study.file)
    chosen = clustered_parameters(study, posteriors)
    return (
        f"{study.name}: SPM's estimates for {counted(len(posteriors.participant_ids), 'subject')}; "
        f"{len(chosen)} of {counted(len(posteriors.names), 'free parameter')} to cluster "
        f"({listed(dict.fromkeys(chosen.values()))})"
    )


def refuse_estimates(study: Study) -> None:
    """For work that needs the subjects' time series."""
    if not study.is_fmri:
        raise InputError(f"{study.file}: {_NO_FITS}")


def refuse_their_results(path: Path) -> None:
    """For work that needs a stored fit or cohort, and was given this file or folder."""
    if path.name in ("posterior.npz", "cohort.npz") and path.is_file():
        return
    for folder in [path] if path.is_dir() else path.absolute().parents[:2]:
        # The folder may also hold what the study made while it had another subject model.
        record = folder / "study.resolved.yaml"
        if record.is_file() and b"\n  subject_model: posteriors\n" in record.read_bytes():
            raise InputError(f"{path}: {_NO_FITS}")
