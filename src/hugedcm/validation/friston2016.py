"""The figures and claims of Friston et al. (2016), from the group analysis of their simulation.

Our cohort is another draw than theirs, about other means, so the numbers cannot be the same.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from hugedcm.analysis.known_groups.reading import Row, likeliest, read_rows
from hugedcm.group.comparison import CREDIBLE
from hugedcm.io.atomic import atomic_path
from hugedcm.io.figures import save_figure
from hugedcm.io.results import write_result
from hugedcm.plots.style import new_figure, styled
from hugedcm.report.group_effects import marginal, percent
from hugedcm.validation.claims import Claim, judged

# The study's own figure for each of the paper's. Figure 10 is a schematic.
FIGURES = {
    4: "recovery",
    5: "recovery_averaged",
    6: "fixed_effects",
    7: "individuals",
    8: "random_effects",
    9: "cva",
    11: "designs",
    12: "best_effects",
    13: "prediction",
}
COLUMNS = ("claim", "paper", "ours", "verdict", "criterion")
TRUE_MODEL, TRUE_DESIGN = "3", "mean + group"
LEAST_GAIN = 0.01  # In a correlation.
Z_90 = 1.645
ROUTES = {"refit": "direct fits", "reduction": "reduction", "PEB": "PEB"}


def write_reproduction(group: Path, folder: Path, note: str | None) -> None:
    """`claims.tsv` and the numbered figures, from a study's folder `group`."""
    for number, stem in FIGURES.items():
        with atomic_path(folder / f"figure_{number:02}.png") as scratch:
            shutil.copyfile(group / f"{stem}.png", scratch)
    save_figure(plot_steps(), folder / "figure_10.png")
    claims = [*_recovery(group), *_first_level(group), *_second_level(group)]
    columns = {name: [getattr(claim, name) for claim in claims] for name in COLUMNS}
    write_result(folder / "claims.tsv", columns, note)


def _recovery(group: Path) -> Iterator[Claim]:
    for figure, model, what in (4, TRUE_MODEL, "true model"), (5, "average", "model averages"):
        rows = read_rows(group, "recovery", model=model)
        r = {row["route"]: float(row["correlation"]) for row in rows}
        for better, worse in ("reduction", "refit"), ("PEB", "reduction"):
            yield judged(
                f"Fig. {figure}, {what}: {ROUTES[better]} beats {ROUTES[worse]}",
                "a higher correlation with the truth",
                f"r = {r[better]:.3f} against {r[worse]:.3f}",
                r[better] >= r[worse] + LEAST_GAIN,
                f"higher by {LEAST_GAIN}",
            )


def _first_level(group: Path) -> Iterator[Claim]:
    models = read_rows(group, "models")
    for claim, paper, column, is_right in (
        ("Fig. 6: direct fits choose a wrong model", "model 2", "refit_probability", False),
        ("Fig. 6: reduction chooses the true model", "model 3", "fixed_probability", True),
        ("Fig. 8: PEB chooses the true model", "model 3, over 90%", "peb_probability", True),
        ("Fig. 8: random models choose a wrong one", "a smaller model", "exceedance", False),
    ):
        best = likeliest(models, column)
        ours = f"model {best['model']}, {percent(best[column])}"
        criterion = f"the most probable model is {'' if is_right else 'not '}{TRUE_MODEL}"
        yield judged(claim, paper, ours, (best["model"] == TRUE_MODEL) == is_right, criterion)
    reduced, direct = (
        max(totals) - min(totals)
        for column in ("log_evidence", "refit_log_evidence")
        for totals in [[float(row[column]) for row in models]]
    )
    yield judged(
        "Fig. 6: the evidence varies less over models under reduction",
        "windows of 128 against 512",
        f"a range of {reduced:,.0f} against {direct:,.0f}",
        reduced < direct,
        "a smaller range of the summed log evidence",
    )
    by_subject: dict[str, list[Row]] = {}
    for row in read_rows(group, "subject_evidence"):
        by_subject.setdefault(row["participant_id"], []).append(row)
    right = sum(likeliest(rows)["model"] == TRUE_MODEL for rows in by_subject.values())
    yield judged(
        "Fig. 7: few subjects favour the true model on their own",
        "3 of 16",
        f"{right} of {len(by_subject)}",
        2 * right < len(by_subject),
        "fewer than half",
    )


def _is_intrinsic(parameter: str) -> bool:
    source, _, target = parameter.partition(":")[2].removesuffix("]").partition("->")
    return source == target


def _second_level(group: Path) -> Iterator[Claim]:
    p = float(read_rows(group, "cva")[0]["p_value"])
    claim = "Fig. 9: canonical variates find the group effect"
    yield judged(claim, "p < 0.001", f"p = {p:.1g}", p < 0.001, "p < 0.001")
    weights = sorted(read_rows(group, "cva_weights"), key=lambda row: -abs(float(row["weight"])))
    found = sum(_is_intrinsic(row["parameter"]) for row in weights[:4])
    claim, criterion = (
        "Fig. 9: the intrinsic effects weigh most",
        "they are the four largest weights",
    )
    yield judged(claim, "all 4", f"{found} of the largest 4", found == 4, criterion)

    for claim, paper, shuffle, column, truth in (
        ("Fig. 11a: the true model wins", "98%", "0", "model", TRUE_MODEL),
        (
            "Fig. 11a: group belongs in the design, age not",
            "almost 100%",
            "0",
            "design",
            TRUE_DESIGN,
        ),
        (
            "Fig. 11b: with shuffled labels the mean alone wins",
            "almost certain",
            "1",
            "design",
            "mean",
        ),
    ):
        chance = marginal(read_rows(group, "designs", shuffle=shuffle), column)[truth]
        yield judged(claim, paper, percent(chance), chance > CREDIBLE, f"over {CREDIBLE:.0%}")

    effects = read_rows(group, "best_effects", estimate="search", covariate="group=patient")
    kept = [row for row in effects if float(row["probability"]) > 0.5]
    true = [row for row in kept if _is_intrinsic(row["parameter"])]
    near = sum(
        abs(float(row["mean"]) - float(row["true"])) < Z_90 * float(row["sd"]) for row in true
    )
    yield judged(
        "Fig. 12: search keeps the four group effects",
        "all 4, with 90% intervals that almost hold the truth",
        f"{len(true)} of 4, and {near} of their intervals hold it",
        len(true) == 4,
        "each has a probability over 50%",
    )
    false = len(kept) - len(true)
    claim = "Fig. 12: search keeps few false ones"
    yield judged(claim, "3", str(false), false <= 3, "at most 3 have a probability over 50%")

    predicted = read_rows(group, "prediction")
    right = sum(row["actual"] == row["predicted"] for row in predicted)
    claim, ours = "Fig. 13: every left-out subject is classified", f"{right} of {len(predicted)}"
    yield judged(claim, "16 of 16", ours, right == len(predicted), "all are right")


@styled()
def plot_steps() -> Figure:
    """The steps of the second level, each with the table that holds its result."""
    steps = (
        ("Fit the full model\nto each subject", "single_subject/"),
        ("Reduce it to\neach other model", "subject_evidence.tsv"),
        ("Fit a PEB to each\nmodel and design", "designs.tsv"),
        ("Reduce the best\npair's effects", "best_effects.tsv: full"),
        ("Average over\nthe reductions", "best_effects.tsv: search"),
    )
    figure = new_figure(10, 1.5)
    axes = figure.add_subplot(xlim=(-0.5, len(steps) - 0.5), ylim=(-1, 0.8))
    box = {"boxstyle": "round,pad=0.6", "fc": "#F3F3F3", "ec": "#444444"}
    for place, (step, table) in enumerate(steps):
        axes.text(place, 0.1, step, ha="center", va="center", bbox=box)
        axes.text(place, -0.6, table, ha="center", va="center", style="italic", fontsize=8)
        if place:
            arrow = {"arrowstyle": "-|>", "color": "#444444"}
            axes.annotate("", (place - 0.39, 0.1), (place - 0.61, 0.1), arrowprops=arrow)
    axes.set_axis_off()
    return figure
