"""A fit in one file, and a batch of restarts in another."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hugedcm.core.covariates import Regressor
from hugedcm.huge.blocks import BlockFit
from hugedcm.huge.fit import Fit, JointFit, Restart
from hugedcm.huge.posterior import Clusters, Collapsed, Effects, Mixture, Posterior, Prior, Subjects
from hugedcm.huge.two_stage import FirstStage, TwoStageFit
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.cohort import model_from, model_header
from hugedcm.subgroups.block_finding import FactorScores
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.scaling import Expectations
from hugedcm.subgroups.summary import Summary

# The arrays' names are part of the format: each is its prefix here and then one of these names.
# Where a field is now called otherwise, its name follows the colon.
_STORED = {
    Prior: "prior_ parameters concentration cluster_mean cluster_strength cluster_dof "
    "cluster_scale fixed_mean fixed_variance noise_shape noise_rate covariates effect_variance "
    "shared_effects",
    Subjects: "subject_ mean covariance noise_shape noise_rate",
    Clusters: "cluster_ mean strength dof scale",
    Effects: "effect_ covariates mean covariance",
    Collapsed: "collapsed_ outliers location_sd:coefficient_sd differences scale slope precision "
    "constants outlier_evidence shortfall",
    FirstStage: "alone_ means sds",
    GaussianSubjects: "likelihood_ slope precision covariates",
    Expectations: "expected_ mean mean_covariance variance dof effect_variance concentration "
    "shared_effects",
    Summary: "summary_ assignments coefficients coefficient_sd differences within",
    FactorScores: "factor_ scores covariates view_probability factor_evidence outliers distances "
    "coefficients by_kind within weights places noise",
    BlockFit: "block_ centres subject_means subject_sds design chosen",
}


def save_fit(path: Path, fit: Fit) -> None:
    save_archive(path, "fit", *_flatten(fit))


def load_fit(path: Path) -> Fit:
    return _rebuild(*load_archive(path, "fit"), path)


def save_batch(path: Path, restarts: Sequence[Restart], best: Fit | None) -> None:
    header, arrays = _flatten(best) if best else (None, {})
    save_archive(path, "batch", {"restarts": [*map(asdict, restarts)], "best": header}, arrays)


def load_batch(path: Path) -> tuple[list[Restart], Fit | None]:
    header, arrays = load_archive(path, "batch")
    best = _rebuild(header["best"], arrays, path) if header["best"] else None
    return [Restart(**one) for one in header["restarts"]], best


def _fields(kind: type) -> dict[str, str]:
    """The fields of a part of a fit, by the names of their stored arrays."""
    prefix, *names = _STORED[kind].split()
    return {prefix + name.partition(":")[0]: name.rpartition(":")[2] for name in names}


def _flatten(fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
    header = model_header(fit.model) | {
        "scheme": fit.scheme,
        "restart": asdict(fit.restart),
        "regressors": [*map(asdict, fit.regressors)],
    }
    arrays: dict[str, Any] = {"participant_ids": fit.participant_ids}
    parts: list[Any]
    if isinstance(fit, JointFit):
        mixture = fit.posterior.mixture
        arrays |= {"assignments": mixture.assignments, "weights": mixture.weights}
        parts = [
            fit.prior,
            fit.posterior.subjects,
            mixture.clusters,
            mixture.effects,
            fit.collapsed,
        ]
    elif isinstance(fit, BlockFit):
        header["adjusting"] = [*map(asdict, fit.adjusting)]
        parts = [fit, fit.factors, fit.expected, fit.summary]
    else:
        assert isinstance(fit, TwoStageFit)
        header["single_subject"] = fit.fitting
        arrays |= {"outliers": fit.outliers, "clustered": fit.clustered}
        parts = [fit.stage, fit.gaussians, fit.expected, fit.summary]
    for part in filter(None, parts):
        values = {name: getattr(part, field) for name, field in _fields(type(part)).items()}
        arrays |= {name: value for name, value in values.items() if value is not None}
    return header, arrays


def _rebuild(header: Mapping[str, Any], arrays: Mapping[str, Any], path: Path) -> Fit:
    def part(kind: type, **others: Any) -> Any:
        names = _fields(kind).items()
        stored = {field: _plain(arrays[name]) for name, field in names if name in arrays}
        return kind(**stored, **others) if stored else None

    ids, restart = _plain(arrays["participant_ids"]), Restart(**header["restart"])
    about = model_from(header, path), ids, header["scheme"], restart
    coding = _regressors(header["regressors"])
    if "adjusting" in header:
        own = {"factors": FactorScores, "score_prior": Expectations, "summary": Summary}
        parts = {name: part(kind) for name, kind in own.items()}
        first = dict(zip(("model", "participant_ids", "scheme", "restart"), about, strict=True))
        return part(
            BlockFit, coding=coding, adjusting=_regressors(header["adjusting"]), **first, **parts
        )
    if "clustered" in arrays:
        stage = part(FirstStage, gaussians=part(GaussianSubjects), expected=part(Expectations))
        found = stage, part(Summary), arrays["outliers"], _plain(arrays["clustered"])
        return TwoStageFit(*about, *found, coding, header["single_subject"])
    mixture = Mixture(arrays["assignments"], arrays["weights"], part(Clusters), part(Effects))
    posterior = Posterior(part(Subjects), mixture)
    return JointFit(*about, part(Prior, regressors=coding), posterior, part(Collapsed))


def _regressors(stored: Sequence[dict[str, Any]]) -> tuple[Regressor, ...]:
    return tuple(Regressor(**one | {"levels": tuple(one["levels"])}) for one in stored)


def _plain(array: Any) -> Any:
    if array.ndim == 0:
        return array.item()
    return tuple(array.tolist()) if array.dtype.kind == "U" else array
