"""Single-subject fits in one file."""

from pathlib import Path

from hugedcm.group.gaussian import Gaussian, SubjectPosteriors
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.cohort import model_from, model_header
from hugedcm.subject.fits import FirstLevel, SubjectFits

_STORED = (
    *("mean", "covariance", "noise_log_precision", "squared_error"),
    *("free_energy", "log_joint", "iterations", "converged"),
)


def save_first_level(path: Path, level: FirstLevel) -> None:
    header = model_header(level.model) | {"participant_ids": level.participant_ids}
    prior = {"prior_mean": level.prior_mean, "prior_covariance": level.prior_covariance}
    names = {"parameters": level.model.names}  # For readers without this library.
    fits = {name: getattr(level.fits, name) for name in _STORED}
    fits |= {} if level.inclusion is None else {"inclusion": level.inclusion}
    save_archive(path, "set of single-subject fits", header, names | prior | fits)


def load_first_level(path: Path) -> FirstLevel:
    header, arrays = load_archive(path, "set of single-subject fits")
    prior = arrays.pop("prior_mean"), arrays.pop("prior_covariance")
    ids = tuple(header["participant_ids"])
    fits = SubjectFits(*map(arrays.__getitem__, _STORED))
    return FirstLevel(model_from(header, path), ids, *prior, fits, arrays.get("inclusion"))


def save_posteriors(path: Path, posteriors: SubjectPosteriors) -> None:
    """Those that SPM stored, for a group analysis that fits nothing itself."""
    each, prior = posteriors.subjects, posteriors.prior
    arrays = {"mean": each.mean, "covariance": each.covariance}
    arrays |= {"prior_mean": prior.mean, "prior_covariance": prior.covariance}
    save_archive(path, "set of SPM's posteriors", {"parameters": posteriors.names}, arrays)


def load_posteriors(path: Path) -> SubjectPosteriors:
    header, arrays = load_archive(path, "set of SPM's posteriors")
    prior, each = (
        Gaussian(arrays[f"{of}mean"], arrays[f"{of}covariance"]) for of in ("prior_", "")
    )
    return SubjectPosteriors(tuple(header["parameters"]), prior, each)
