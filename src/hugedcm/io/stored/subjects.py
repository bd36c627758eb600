"""Single-subject fits in one file."""

from dataclasses import asdict, dataclass
from pathlib import Path

from hugedcm.core.arrays import Array
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.cohort import model_from
from hugedcm.models.fmri.model import FmriModel
from hugedcm.subject.fits import SubjectFits


@dataclass(frozen=True)
class FirstLevel:
    """Every subject's own fit under one prior. Parameters are in the network's order."""

    model: FmriModel
    participant_ids: tuple[str, ...]
    prior_mean: Array
    prior_covariance: Array
    fits: SubjectFits


def save_first_level(path: Path, level: FirstLevel) -> None:
    header = {"model": asdict(level.model), "participant_ids": level.participant_ids}
    prior = {"prior_mean": level.prior_mean, "prior_covariance": level.prior_covariance}
    names = {"parameters": level.model.network.names}
    save_archive(path, "set of single-subject fits", header, names | prior | vars(level.fits))


def load_first_level(path: Path) -> FirstLevel:
    header, arrays = load_archive(path, "set of single-subject fits")
    del arrays["parameters"]  # They are there for readers without this library.
    prior = arrays.pop("prior_mean"), arrays.pop("prior_covariance")
    ids = tuple(header["participant_ids"])
    return FirstLevel(model_from(header["model"]), ids, *prior, SubjectFits(**arrays))
