"""The tables and figures of `hgf_study` and `hgf_calibration`, from the experiments' rows."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from hugedcm.checks.verdicts import Row, summarise
from hugedcm.io.figures import save_figure
from hugedcm.io.results import from_rows, write_result
from hugedcm.validation.lomakina2015 import figures
from hugedcm.validation.lomakina2015.claims import NOTABLE, claims
from hugedcm.validation.lomakina2015.findings import OptimiserResults
from hugedcm.validation.lomakina2015.optimisers import METHODS
from hugedcm.validation.lomakina2015.settings import POPULATIONS

COHORTS = {"simulated": "simulated players", "real": "real people"}
STAND_INS = (
    "The paper's data are not public, and its response models are reconstructed. "
    "QN is Gauss-Newton here, GP starts from its fit, and MH is tempered."
)


def summarise_study(runs: Sequence[Path], outputs: Mapping[str, str]) -> None:
    cohorts = _by_cohort(runs, "optimisers")
    tables = {
        "claims": [
            {"cohort": name, **asdict(claim)}
            for name, one in cohorts.items()
            for claim in claims(one)
        ],
        "table_6": [
            {"cohort": name, **_method_row(one, method)}
            for name, one in cohorts.items()
            for method in METHODS
        ],
        "evidence": [*_evidence_rows(cohorts), *_evidence_rows(_by_cohort(runs, "evidence"))],
    }
    for name, rows in tables.items():
        write_result(outputs[name], from_rows(list(map(_rounded, rows))), STAND_INS)
    for name, plot in (
        ("figure_08", figures.plot_log_joints),
        ("figure_09", figures.plot_first_model),
        ("figure_10", figures.plot_frequencies),
    ):
        save_figure(plot(cohorts), outputs[name], note=STAND_INS)


def summarise_calibration(runs: Sequence[Path], outputs: Mapping[str, str]) -> None:
    rows, tables = _read(runs), dict[str, list[Row]]()
    for row in rows["recovery"]:
        tables.setdefault(row.pop("table"), []).append(row)
    tables["subgroups"] = [
        {
            "population": name,
            "variant": one.variant,
            "fitted_as": one.fitted_as or one.variant,
            **summarise(rows[f"subgroups-{name}"]),
        }
        for name, one in POPULATIONS.items()
    ]
    for name, table in tables.items():
        write_result(outputs[name], from_rows(list(map(_rounded, table))), "simulated")


def _read(runs: Sequence[Path]) -> dict[str, list[Row]]:
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in runs}


def _by_cohort(runs: Sequence[Path], experiment: str) -> dict[str, OptimiserResults]:
    rows = _read(runs)
    stems = {f"{experiment}-{whose}": name for whose, name in COHORTS.items()}
    return {name: OptimiserResults(rows[stem]) for stem, name in stems.items() if stem in rows}


def _method_row(found: OptimiserResults, method: str) -> Row:
    heights = {one: found.by_variant(one, "log_joint") for one in METHODS}
    shortfall = np.max(list(heights.values()), axis=0) - heights[method]
    return {
        "method": method,
        "cpu_seconds": found.seconds(method),
        "fits": shortfall.size,
        "short_of_best": int((shortfall > NOTABLE).sum()),
        "largest_shortfall": shortfall.max(),
    }


def _evidence_rows(cohorts: Mapping[str, OptimiserResults]) -> Iterator[Row]:
    """The Laplace evidence of the default search, less that by stepping stones."""
    for name, found in cohorts.items():
        errors = found.by_variant("default", "free_energy") - found.by_variant(
            "MH", "sampled_evidence"
        )
        columns = zip(found.variants, errors.T, found.by_variant("MH", "its_error").T, strict=True)
        for variant, own, sampling in [
            *columns,
            ("all", errors, found.by_variant("MH", "its_error")),
        ]:
            yield {
                "cohort": name,
                "priors": found.rows[0]["priors"],
                "variant": variant,
                "fits": own.size,
                "median_error": np.median(own),
                "median_absolute_error": np.median(np.abs(own)),
                "within_1_nat": int((np.abs(own) <= 1).sum()),
                "lowest": own.min(),
                "highest": own.max(),
                "monte_carlo_error": np.median(sampling),
            }


def _rounded(row: Row) -> Row:
    return {name: round(one, 3) if isinstance(one, float) else one for name, one in row.items()}
