"""Our findings on the semantic laterality cohort, beside those of Zeidman et al. (2019).

Their winning models are named in `Run_second_level.m`, which comes with the tutorial's data.
"""

from pathlib import Path

from hugedcm.analysis.known_groups.reading import Row, likeliest, read_rows
from hugedcm.core.errors import InputError
from hugedcm.group.comparison import CREDIBLE
from hugedcm.io.results import write_result

PARAMETER, COVARIATE = "B[Words:rdF->rdF]", "LI"
WINNING_MODELS = "4", "15"
WINNING_FAMILIES, THEIR_CERTAINTY = ("words and pictures", "words"), ", P = 0.86"
SIGNIFICANT = 0.05


def compare_with_tutorial(folder: Path, output: Path, note: str | None) -> None:
    try:
        rows = findings(folder)
    except (InputError, LookupError, StopIteration):
        raise InputError(
            f"{folder}: is not the tutorial's analysis; run benchmarks/semantic_laterality.yaml"
        ) from None
    finding, theirs, ours, agrees = zip(*rows, strict=True)
    verdicts = ["yes" if one else "no" for one in agrees]
    columns = {"finding": finding, "tutorial": theirs, "ours": ours, "agrees": verdicts}
    write_result(output, columns, note)


def findings(folder: Path) -> list[tuple[str, str, str, bool]]:
    """Each finding, the tutorial's result, ours, and whether they agree."""
    rows = []
    for stem, estimate, how in (
        ("averaged_effects", "models", "averaged over the templates"),
        ("effects", "search", "after search"),
    ):
        effects = read_rows(folder, stem, estimate=estimate, covariate=COVARIATE)
        own = next(row for row in effects if row["parameter"] == PARAMETER)
        ours = f"{float(own['mean']):.2f} ± {float(own['sd']):.2f}, {_chance(own)}"
        agrees = float(own["probability"]) > CREDIBLE
        rows.append((f"{PARAMETER} goes with {COVARIATE}, {how}", "present", ours, agrees))

    models = read_rows(folder, "second_level")
    families = read_rows(folder, "second_level_families", question="task")
    rows.append(_winners("models", "model", models, WINNING_MODELS))
    rows.append(_winners("families", "family", families, WINNING_FAMILIES, THEIR_CERTAINTY))

    summary = read_rows(folder, "prediction_summary", covariate=COVARIATE)[0]
    correlation, p_value = float(summary["correlation"]), float(summary["p_value"])
    ours = f"r = {correlation:.2f}, one-sided p = {p_value:.2g}"
    finding = f"Leave-one-out predictions and true {COVARIATE}"
    return [*rows, (finding, "correlate", ours, p_value < SIGNIFICANT)]


def _winners(
    what: str, unit: str, rows: list[Row], theirs: tuple[str, str], certainty: str = ""
) -> tuple[str, str, str, bool]:
    table = {(row[f"mean_{unit}"], row[f"covariate_{unit}"]): row for row in rows}
    same, best = table[theirs], likeliest(rows)
    ours = f"{best[f'mean_{unit}']}; {best[f'covariate_{unit}']}, {_chance(best)}"
    if best is not same:
        ours += f" (the tutorial's pair: {_chance(same)})"
    finding = f"Winning {what}, for the mean and for {COVARIATE}"
    return finding, "; ".join(theirs) + certainty, ours, best is same


def _chance(row: Row) -> str:
    return f"P = {float(row['probability']):.2f}"
