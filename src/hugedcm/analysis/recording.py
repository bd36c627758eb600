"""The job that writes down what was done."""

import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hugedcm.analysis.subjects import changed_priors
from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.noise import LogNormalNoise
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.io.atomic import write_text
from hugedcm.io.section import overlay
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.study.document import Study

PACKAGES = ("hugedcm", "numpy", "scipy", "numba", "llvmlite", "nibabel", "matplotlib", "snakemake")


def record_study(
    study: Study, cohort_file: Path, checksums: Mapping[Path, str], output: Path
) -> None:
    """The study with its defaults written out, the software's versions and its files' checksums."""
    cohort = load_stored_cohort(cohort_file)
    model, resolved = cohort.model, study.resolved(cohort)
    settings = study.recipe()["settings"]
    resolved["inversion"] = {"scheme": study.scheme} if model.is_two_stage else settings
    record: dict[str, Any] = {
        "study": overlay(study.model_dump(mode="json"), resolved),
        "model": json.loads(json.dumps(model.to_json())) | {"network": list(model.names)},
    }
    if study.is_clustered:
        record["priors"] = _cluster_priors(study, cohort)
    is_grouped = study.group is not None and study.group.first_level == "fit"
    if is_grouped or study.checks.baseline or not study.is_clustered:
        record["single_subject_priors"] = _subject_priors(study, cohort)
    record["versions"] = {"python": platform.python_version()} | {
        one: version(one) for one in PACKAGES
    }
    with suppress(PackageNotFoundError):
        record["versions"]["mne"] = version("mne")
    record["sha256"] = {_shown(path, study.file.parent): one for path, one in checksums.items()}
    write_text(output, yaml.safe_dump(record, sort_keys=False, allow_unicode=True))


def _cluster_priors(study: Study, cohort: Cohort) -> dict[str, Any]:
    changes = PriorChanges(**study.recipe()["priors"])
    if cohort.model.is_two_stage:  # The first stage decides the defaults, and the fits hold them.
        return study.priors.model_dump(exclude_none=True)
    prior = make_prior(cohort, study.preset, changes)
    clustered, others = prior.parameters[: prior.clustered], prior.parameters[prior.clustered :]
    values = {
        "concentration": prior.concentration,
        "cluster_mean": _named(clustered, prior.cluster_mean),
        "cluster_variance": _named(clustered, prior.cluster_variance),
        "cluster_strength": prior.cluster_strength,
        "degrees_of_freedom": prior.cluster_dof,
        "fixed_mean": _named(others, prior.fixed_mean),
        "fixed_variance": _named(others, prior.fixed_variance),
    }
    if prior.noise:
        values["noise_shape"] = prior.noise_shape
        values["median_noise_rate"] = float(np.median(prior.noise_rate))
    if prior.effect_variance is not None:
        values["effect_variance"] = _named(clustered, prior.effect_variance)
    return values


def _subject_priors(study: Study, cohort: Cohort) -> dict[str, Any]:
    priors, names = changed_priors(cohort, study.single_subject), cohort.model.names
    values: dict[str, Any] = {
        "mean": _named(names, priors.mean),
        "variance": _named(names, priors.variance),
    }
    if isinstance(priors.noise, LogNormalNoise):
        values["median_noise_mean"] = float(np.median(priors.noise.mean))
        values["noise_variance"] = float(np.median(priors.noise.variance))
    return values


def _named(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _shown(path: Path, base: Path) -> str:
    return str(path.relative_to(base) if path.is_relative_to(base) else path)
