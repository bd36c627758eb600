"""A fit in one file, and a batch of restarts in another."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from hugedcm.core.covariates import Regressor
from hugedcm.huge.fit import Fit, Restart
from hugedcm.huge.posterior import Clusters, Collapsed, Effects, Mixture, Posterior, Prior, Subjects
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.cohort import model_from


def save_fit(path: Path, fit: Fit) -> None:
    save_archive(path, "fit", *_flatten(fit))


def load_fit(path: Path) -> Fit:
    return _rebuild(*load_archive(path, "fit"))


def save_batch(path: Path, restarts: Sequence[Restart], best: Fit | None) -> None:
    header, arrays = _flatten(best) if best else (None, {})
    save_archive(path, "batch", {"restarts": [*map(asdict, restarts)], "best": header}, arrays)


def load_batch(path: Path) -> tuple[list[Restart], Fit | None]:
    header, arrays = load_archive(path, "batch")
    best = _rebuild(header["best"], arrays) if header["best"] else None
    return [Restart(**one) for one in header["restarts"]], best


def _flatten(fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
    header = {
        "model": asdict(fit.model),
        "scheme": fit.scheme,
        "restart": asdict(fit.restart),
        "regressors": [*map(asdict, fit.prior.regressors)],
    }
    mixture = fit.posterior.mixture
    arrays = {
        "participant_ids": fit.participant_ids,
        "assignments": mixture.assignments,
        "weights": mixture.weights,
    }
    parts: dict[str, Any] = {
        "prior": fit.prior,
        "subject": fit.posterior.subjects,
        "cluster": mixture.clusters,
        "effect": mixture.effects,
        "collapsed": fit.collapsed,
    }
    for prefix, part in parts.items():
        for field in fields(part) if part else ():
            if field.name not in header and (value := getattr(part, field.name)) is not None:
                arrays[f"{prefix}_{field.name}"] = value
    return header, arrays


def _rebuild(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Fit:
    def part(prefix: str) -> dict[str, Any]:
        keys = (key for key in arrays if key.startswith(prefix))
        return {
            key.removeprefix(prefix).replace("location_sd", "coefficient_sd"): _plain(arrays[key])
            for key in keys
        }

    clusters, effects = Clusters(**part("cluster_")), part("effect_")
    mixture = Mixture(
        arrays["assignments"], arrays["weights"], clusters, Effects(**effects) if effects else None
    )
    regressors = [
        Regressor(**one | {"levels": tuple(one["levels"])}) for one in header["regressors"]
    ]
    return Fit(
        model=model_from(header["model"]),
        participant_ids=_plain(arrays["participant_ids"]),
        prior=Prior(**part("prior_"), regressors=tuple(regressors)),
        posterior=Posterior(Subjects(**part("subject_")), mixture),
        scheme=header["scheme"],
        restart=Restart(**header["restart"]),
        collapsed=Collapsed(**own) if (own := part("collapsed_")) else None,
    )


def _plain(array: Any) -> Any:
    if array.ndim == 0:
        return array.item()
    return tuple(array.tolist()) if array.dtype.kind == "U" else array
