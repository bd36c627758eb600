"""A fit in one file, and a batch of restarts in another."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from hugedcm.huge.fit import Fit, Restart
from hugedcm.huge.posterior import Clusters, Mixture, Posterior, Prior, Subjects
from hugedcm.io.archive import load_archive, save_archive
from hugedcm.io.stored_cohort import model_from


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
    header = {"model": asdict(fit.model), "scheme": fit.scheme, "restart": asdict(fit.restart)}
    mixture = fit.posterior.mixture
    arrays = {
        "participant_ids": fit.participant_ids,
        "assignments": mixture.assignments,
        "weights": mixture.weights,
    }
    parts = {"prior": fit.prior, "subject": fit.posterior.subjects, "cluster": mixture.clusters}
    for prefix, part in parts.items():
        arrays |= {f"{prefix}_{field.name}": getattr(part, field.name) for field in fields(part)}  # type: ignore[arg-type]
    return header, arrays


def _rebuild(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Fit:
    def part(prefix: str) -> dict[str, Any]:
        own = {
            key.removeprefix(prefix): one for key, one in arrays.items() if key.startswith(prefix)
        }
        return {key: _plain(one) for key, one in own.items()}

    mixture = Mixture(arrays["assignments"], arrays["weights"], Clusters(**part("cluster_")))
    return Fit(
        model=model_from(header["model"]),
        participant_ids=_plain(arrays["participant_ids"]),
        prior=Prior(**part("prior_")),
        posterior=Posterior(Subjects(**part("subject_")), mixture),
        scheme=header["scheme"],
        restart=Restart(**header["restart"]),
    )


def _plain(array: Any) -> Any:
    if array.ndim == 0:
        return array.item()
    return tuple(array.tolist()) if array.dtype.kind == "U" else array
