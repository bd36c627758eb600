"""A verdict in a file, with all that is said beside it."""

from dataclasses import asdict
from pathlib import Path

from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.subgroups.assessment import Assessment, Projection
from hugedcm.subgroups.verdict import Verdict

ASSESSMENT = "inversion/verdict.npz"  # Within a study's folder of results.


def save_assessment(path: Path, found: Assessment) -> None:
    shown = found.projection
    header = {
        "verdict": asdict(found.verdict),
        "continuum": found.continuum,
        "detectable": found.detectable,
        "seeks_detectable": found.seeks_detectable,
        "along": shown.along,
    }
    arrays = {"positions": shown.positions, "sds": shown.sds, "labels": shown.labels}
    save_archive(path, "verdict", header, {"outliers": found.outliers, **arrays})


def load_assessment(path: Path) -> Assessment:
    header, arrays = load_archive(path, "verdict")
    verdict = header["verdict"] | {"other_counts": tuple(header["verdict"]["other_counts"])}
    shown = Projection(header["along"], arrays["positions"], arrays["sds"], arrays["labels"])
    return Assessment(
        Verdict(**verdict),
        arrays["outliers"],
        header["continuum"],
        shown,
        header["detectable"],
        header.get("seeks_detectable", True),
    )
