"""The jobs that write down what was done, and hand results to SPM."""

import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from hugedcm.huge import updates
from hugedcm.huge.selection import best_fit
from hugedcm.io.atomic import write_text
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.study_file import overlay
from hugedcm.study.document import Study
from hugedcm.workflow.manifests import listed_in

PACKAGES = ("hugedcm", "numpy", "scipy", "numba", "llvmlite", "nibabel", "matplotlib", "snakemake")


def record_study(study: Study, cohort_file: Path, manifests: Sequence[Path], output: Path) -> None:
    """The study with its defaults written out, the software's versions and input checksums."""
    from hugedcm.huge.priors import PriorChanges, make_prior

    cohort = load_stored_cohort(cohort_file)
    prior = make_prior(cohort, study.preset, PriorChanges(**study.recipe()["priors"]))
    size, names = prior.clustered, prior.parameters
    variances = np.diag(prior.cluster_scale) / (prior.cluster_dof - size - 1)
    resolved = {
        "data": {"detrend": study.detrending, "rescale": study.rescaling, "noise": study.noise},
        "model": {"steps_per_scan": cohort.model.steps_per_scan},
        "inversion": study.recipe()["settings"],
    }
    record = {
        "study": overlay(study.model_dump(mode="json"), resolved),
        "model": asdict(cohort.model) | {"network": list(cohort.model.network.names)},
        "priors": {
            "concentration": prior.concentration,
            "cluster_mean": dict(zip(names, prior.cluster_mean.tolist(), strict=False)),
            "cluster_variance": dict(zip(names, variances.tolist(), strict=False)),
            "cluster_strength": prior.cluster_strength,
            "degrees_of_freedom": prior.cluster_dof,
            "fixed_mean": dict(zip(names[size:], prior.fixed_mean.tolist(), strict=True)),
            "fixed_variance": dict(zip(names[size:], prior.fixed_variance.tolist(), strict=True)),
            "noise_shape": prior.noise_shape,
            "median_noise_rate": float(np.median(prior.noise_rate)),
        },
        "versions": {"python": platform.python_version()} | {one: version(one) for one in PACKAGES},
        "sha256": {
            _shown(path, study.file.parent): checksum
            for manifest in manifests
            for path, checksum in listed_in(manifest).items()
        },
    }
    write_text(output, yaml.safe_dump(record, sort_keys=False, allow_unicode=True))


def _shown(path: Path, base: Path) -> str:
    return str(path.relative_to(base) if path.is_relative_to(base) else path)


def export_gcm(cohort_file: Path, posteriors: Sequence[Path], output: Path) -> None:
    """The winning fit. Each subject's prior is the empirical one, from its cluster."""
    from hugedcm.io.spm.gcm_export import write_gcm
    from hugedcm.io.spm.results import as_dcms
    from hugedcm.io.spm.types import SpmEstimate

    cohort, fit = load_stored_cohort(cohort_file), best_fit([load_fit(path) for path in posteriors])
    subjects, mixture = fit.posterior.subjects, fit.posterior.mixture
    precision, pull = updates.empirical_prior(fit.prior, mixture)
    spread = np.linalg.inv(precision)
    # The hierarchical F has no part that belongs to one subject, so each gets an equal share.
    share = fit.free_energy / len(spread)
    estimates = [
        SpmEstimate(
            names=fit.prior.parameters,
            mean=subjects.mean[n],
            covariance=subjects.covariance[n],
            prior_mean=spread[n] @ pull[n],
            prior_covariance=spread[n],
            free_energy=share,
            noise_variance=1 / subjects.noise_precision[n],
        )
        for n in range(len(spread))
    ]
    write_gcm(output, as_dcms(cohort, estimates, fit.means))
