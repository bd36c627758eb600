"""The best fit for each K to subjects whose likelihoods are Gaussian, in a file."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path

from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.subgroups.finding import Clustering
from hugedcm.subgroups.summary import Summary
from hugedcm.subgroups.verdict import Candidate

_KIND = "set of clusterings"


def save_clusterings(path: Path, fits: Mapping[int, Clustering]) -> None:
    each = [asdict(one.candidate) for one in fits.values()]
    arrays = {
        f"K{count}_{name}": array
        for count, one in fits.items()
        for name, array in (vars(one.summary) | {"restarts": one.restarts}).items()
    }
    save_archive(path, _KIND, {"fits": each}, arrays)


def load_clusterings(path: Path) -> dict[int, Clustering]:
    header, arrays = load_archive(path, _KIND)
    fits = {}
    for one in header["fits"]:
        count = one["clusters"]
        summary = Summary(*(arrays[f"K{count}_{field.name}"] for field in fields(Summary)))
        candidate = Candidate(**one | {"sizes": tuple(one["sizes"])})
        fits[count] = Clustering(summary, candidate, arrays[f"K{count}_restarts"])
    return fits
