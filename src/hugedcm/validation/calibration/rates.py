"""From the calibration's draws to its tables and its figure."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.checks.verdicts import Row, detection, summarise
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.io.results import from_rows, write_result

NOTE = "simulated"
NEAR_BEST = 1.0  # Nats.

Draws = list[tuple[Row, list[Row]]]  # Each condition's factors and rows.


def read_draws(files: Sequence[Path]) -> Draws:
    joined: dict[str, tuple[Row, list[Row]]] = {}
    for batch in (json.loads(file.read_text(encoding="utf-8")) for file in files):
        joined.setdefault(str(batch["factors"]), (batch["factors"], []))[1].extend(batch["rows"])
    return list(joined.values())


def near_best(draws: Draws) -> list[Row]:
    """The best F is that of any restart on the cohort, from either kind of start."""
    table = []
    for factors, rows in draws:
        rivals = [row for other, own in draws if other["study"] == factors["study"] for row in own]
        best = max(row["free_energy"] for row in rivals if row["free_energy"] is not None)
        gaps = np.array([best - (row["free_energy"] or -np.inf) for row in rows])
        measures = {
            "K": rows[0]["K"],
            "restarts": len(rows),
            "within_1_nat": float(np.mean(gaps <= NEAR_BEST)),
            "median_gap": round(float(np.median(gaps)), 2),
            "best_free_energy": round(best, 2),
        }
        table.append(factors | measures)
    return table


def tabulate(experiment: str, files: Sequence[Path], output: Path) -> None:
    draws = read_draws(files)
    if experiment == "restarts":
        table = near_best(draws)
    else:
        table = [factors | summarise(rows) for factors, rows in draws]
    write_result(output, from_rows(table), None if experiment == "priors_real" else NOTE)


def draw_rates(rates: Sequence[Path], grid: Sequence[Path], output: Path) -> None:
    from hugedcm.io.figures import save_figure
    from hugedcm.plots.checks import plot_calibration

    evidence = {
        _describe(factors): [row["log_bayes_factor"] for row in rows]
        for factors, rows in read_draws(rates)
    }
    shares = {
        (one["separation"], one["snr"], one["subjects"]): detection(rows)["rate"]
        for one, rows in read_draws(grid)
    }
    save_figure(plot_calibration(evidence, shares, STRONG_EVIDENCE), output, note=NOTE)


def _describe(factors: Row) -> str:
    words = [
        "two groups" if factors["separation"] else "one group",
        *["half as far apart"] * (factors["separation"] == 0.5),
        *[f"sites differ in {factors['sites']}"] * (factors["sites"] != "one"),
        "AR(1) noise" if factors["autocorrelation"] else "white noise",
        *["not whitened"] * (factors["noise"] == "white"),
        *[f"spread {factors['spread']}"] * (factors["spread"] != 0.1),
    ]
    return ", ".join(words)
