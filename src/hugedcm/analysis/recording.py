"""The jobs that write down what was done, and hand results to SPM."""

import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hugedcm.core.arrays import Array
from hugedcm.core.noise import LogNormalNoise
from hugedcm.huge import updates
from hugedcm.huge.selection import described
from hugedcm.io.atomic import write_text
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.models.fmri.model import Cohort
from hugedcm.study.document import Study
from hugedcm.study.reading import overlay
from hugedcm.workflow.manifests import listed_in

PACKAGES = ("hugedcm", "numpy", "scipy", "numba", "llvmlite", "nibabel", "matplotlib", "snakemake")


def record_study(study: Study, cohort_file: Path, manifests: Sequence[Path], output: Path) -> None:
    """The study with its defaults written out, the software's versions and input checksums."""
    cohort = load_stored_cohort(cohort_file)
    resolved = {
        "data": {"detrend": study.detrending, "rescale": study.rescaling, "noise": study.noise},
        "model": {"steps_per_scan": cohort.model.steps_per_scan},
        "inversion": study.recipe()["settings"],
    }
    record: dict[str, Any] = {
        "study": overlay(study.model_dump(mode="json"), resolved),
        "model": asdict(cohort.model) | {"network": list(cohort.model.network.names)},
    }
    if study.is_clustered:
        record["priors"] = _cluster_priors(study, cohort)
    is_grouped = study.group is not None and study.group.first_level == "fit"
    if is_grouped or study.checks.baseline or not study.is_clustered:
        record["single_subject_priors"] = _subject_priors(study, cohort)
    write_record(record, study, manifests, output)


def write_record(
    record: dict[str, Any], study: Study, manifests: Sequence[Path], output: Path
) -> None:
    """The record, followed by the software's versions and the checksums of the study's files."""
    record = record | {
        "versions": {"python": platform.python_version()} | {one: version(one) for one in PACKAGES},
        "sha256": {
            _shown(path, study.file.parent): checksum
            for manifest in manifests
            for path, checksum in listed_in(manifest).items()
        },
    }
    write_text(output, yaml.safe_dump(record, sort_keys=False, allow_unicode=True))


def _cluster_priors(study: Study, cohort: Cohort) -> dict[str, Any]:
    from hugedcm.huge.priors import PriorChanges, make_prior

    prior = make_prior(cohort, study.preset, PriorChanges(**study.recipe()["priors"]))
    clustered, others = prior.parameters[: prior.clustered], prior.parameters[prior.clustered :]
    values = {
        "concentration": prior.concentration,
        "cluster_mean": named(clustered, prior.cluster_mean),
        "cluster_variance": named(clustered, prior.cluster_variance),
        "cluster_strength": prior.cluster_strength,
        "degrees_of_freedom": prior.cluster_dof,
        "fixed_mean": named(others, prior.fixed_mean),
        "fixed_variance": named(others, prior.fixed_variance),
        "noise_shape": prior.noise_shape,
        "median_noise_rate": float(np.median(prior.noise_rate)),
    }
    if prior.effect_variance is not None:
        values["effect_variance"] = named(clustered, prior.effect_variance)
    return values


def _subject_priors(study: Study, cohort: Cohort) -> dict[str, Any]:
    from hugedcm.analysis.subjects import subject_prior

    prior, names = subject_prior(cohort, study.single_subject), cohort.model.network.names
    assert isinstance(prior.noise, LogNormalNoise)
    return {
        "mean": named(names, prior.mean),
        "variance": named(names, prior.covariance.diagonal()),
        "median_noise_mean": float(np.median(prior.noise.mean)),
        "noise_variance": float(np.median(prior.noise.variance)),
    }


def named(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _shown(path: Path, base: Path) -> str:
    return str(path.relative_to(base) if path.is_relative_to(base) else path)


def export_gcm(cohort_file: Path, posteriors: Sequence[Path], output: Path) -> None:
    """The fit that the verdict describes. Each subject's prior is that of its cluster."""
    from hugedcm.models.fmri.spm.gcm_export import write_gcm
    from hugedcm.models.fmri.spm.results import as_dcms
    from hugedcm.models.fmri.spm.types import SpmEstimate

    cohort, fit = (
        load_stored_cohort(cohort_file),
        described([load_fit(path) for path in posteriors]),
    )
    subjects, mixture = fit.posterior.subjects, fit.posterior.mixture
    precision, information = updates.empirical_prior(fit.prior, mixture.with_outliers(fit.outlying))
    spread = np.linalg.inv(precision)
    # The hierarchical F has no part that belongs to one subject, so each gets an equal share.
    share = fit.free_energy / len(spread)
    estimates = [
        SpmEstimate(
            names=fit.prior.parameters,
            mean=subjects.mean[n],
            covariance=subjects.covariance[n],
            prior_mean=spread[n] @ information[n],
            prior_covariance=spread[n],
            free_energy=share,
            noise_variance=1 / subjects.noise_precision[n],
        )
        for n in range(len(spread))
    ]
    write_gcm(output, as_dcms(cohort, estimates, fit.means))
