"""The tables and figures of `inversion_schemes`, from the experiments' rows."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.io.figures import save_figure
from hugedcm.io.results import from_rows, write_result
from hugedcm.plots.schemes import plot_differences, plot_estimates

Rows = Sequence[Mapping[str, Any]]

NOTE = "simulated"
COMPARISON_COLUMNS = ("method", "dataset", "rmse", "log_joint", "seconds", "psrf")
METHODS = {
    "laplace": "Laplace",
    "gpo": "GPO",
    "gpo_unaided": "GPO without the Laplace fit",
    "mcmc": "MCMC",
}


def summarise(runs: Sequence[Path], outputs: Mapping[str, str]) -> None:
    rows = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in runs}
    comparison, pairs = rows["comparison"], _pairs(rows["networks"], rows["cohorts"])
    tables = rows | {
        "comparison": [
            {name: row.get(name) for name in COMPARISON_COLUMNS}
            for row in comparison
            if row["method"] != "gpo_unaided"
        ],
        "ranking": list(ranking(comparison)),
        "free_energy_errors": [
            {"models": models, "score": score, **errors(differences)}
            for models, by_score in pairs.items()
            for score, differences in by_score.items()
        ],
    }
    for name, table in tables.items():
        write_result(outputs[name], from_rows(table), NOTE)

    estimates = {
        f"SNR {snr}": {
            METHODS[key]: _column(one, "estimate") for key, one in _by(own, "method").items()
        }
        for snr, own in _by(comparison, "snr").items()
    }
    save_figure(plot_estimates(comparison[0]["truth"], estimates), outputs["estimates"], note=NOTE)
    save_figure(plot_differences(pairs), outputs["differences"], note=NOTE)


def ranking(comparison: Rows) -> Iterator[dict[str, Any]]:
    """For each SNR, the methods by rising RMSE. Differences from Laplace are paired by data set."""
    for snr, own in _by(comparison, "snr").items():
        methods = _by(own, "method")
        laplace = methods["laplace"]
        for method, rows in sorted(methods.items(), key=lambda x: _column(x[1], "rmse").mean()):
            excess = _column(rows, "rmse") - _column(laplace, "rmse")
            gain = _column(rows, "log_joint") - _column(laplace, "log_joint")
            yield {
                "snr": snr,
                "method": method,
                "datasets": len(rows),
                **{name: _column(rows, name).mean() for name in ("rmse", "log_joint", "seconds")},
                "rmse_less_laplace": excess.mean(),
                "its_error": excess.std(ddof=1) / len(rows) ** 0.5 if len(rows) > 1 else None,
                "least_log_joint_gain": gain.min(),
                "most_log_joint_gain": gain.max(),
            }


def differences(rows: Rows, relabelled: bool = False) -> Array:
    """For every two models of a data set: the lead in F, that in log evidence, and its error."""
    found = []
    for models in _by(rows, "dataset").values():
        scores = _column(models, "free_energy")
        scores += _column(models, "log_labellings") if relabelled else 0.0
        evidence, error = _column(models, "log_evidence"), _column(models, "error")
        found += [
            (scores[a] - scores[b], evidence[a] - evidence[b], np.hypot(error[a], error[b]))
            for a, b in itertools.combinations(np.argsort(-scores), 2)
        ]
    return np.array(found)


def errors(pairs: Array) -> dict[str, Any]:
    lead, sampled, error = pairs.T
    return {
        "pairs": len(pairs),
        "median_error": np.median(np.abs(lead - sampled)),
        "largest_error": np.abs(lead - sampled).max(),
        "largest_overstatement": (lead - sampled).max(),
        "reversed_pairs": int((sampled < 0).sum()),
        "largest_reversed_lead": max(lead[sampled < 0], default=None),
        "median_monte_carlo_error": np.median(error),
        "largest_monte_carlo_error": error.max(),
    }


def _pairs(networks: Rows, cohorts: Rows) -> dict[str, dict[str, Array]]:
    by_snr = {f"F at SNR {snr:g}": differences(own) for snr, own in _by(networks, "snr").items()}
    return {"networks, Laplace": by_snr} | {
        f"K, {scheme}": {"F": differences(own), "F + labellings": differences(own, True)}
        for scheme, own in _by(cohorts, "scheme").items()
    }


def _by(rows: Rows, key: str) -> dict[Any, Rows]:
    values = dict.fromkeys(row[key] for row in rows)
    return {value: [row for row in rows if row[key] == value] for value in values}


def _column(rows: Rows, name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)
