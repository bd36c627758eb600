"""The effects of covariates in plain words, for the report."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from hugedcm.analysis.known_groups.reading import Row, likeliest, read_rows
from hugedcm.core.chapters import Blocks, Listing, Picture
from hugedcm.core.wording import counted, listed
from hugedcm.group.comparison import CREDIBLE
from hugedcm.plots.style import arrows
from hugedcm.report.formatting import capped
from hugedcm.study.group import MEAN, Group

_HEADER = ["Covariate", "Parameter", "Effect", "95% interval", "Probability"]
_UNITS = (
    "That of a number is per unit; that of a category is the difference from its alphabetically "
    "first level."
)
_REPEATED = (
    "Some recordings come from the same person, and share that person's own offset. So an "
    "effect within people is judged against how one person's recordings vary, and an "
    "effect between people against how people do. variability.tsv has both spreads."
)


def percent(probability: str | float) -> str:
    value = float(probability)
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def marginal(rows: Sequence[Row], key: str) -> dict[str, float]:
    """The summed probability of each value of a column, from the highest down."""
    sums: dict[str, float] = defaultdict(float)
    for row in rows:
        sums[row[key]] += float(row["probability"])
    return dict(sorted(sums.items(), key=lambda item: -item[1]))


def doubts(rows: Sequence[Row]) -> Blocks:
    stalled = any(row["converged"].lower() == "false" for row in rows)
    return ["A fit behind these results did not converge, so do not rely on them."] * stalled


def are_repeated(folder: Path) -> bool:
    return "sd_within_people" in read_rows(folder, "variability")[0]


def effects(group: Group, folder: Path) -> Blocks:
    rows = read_rows(folder, "effects", estimate="search")
    kept = [row for row in rows if float(row["probability"]) > CREDIBLE]
    source = "SPM's stored estimates" if group.first_level == "spm" else "each subject's own fit"
    blocks: Blocks = [
        f"Parametric empirical Bayes (PEB) models {len({row['parameter'] for row in rows})} "
        f"parameters by {listed(['the group mean', *group.covariates])}. It starts from "
        f"{source}, and gives uncertain subjects less weight. A search then removed the effects "
        f"that the evidence does not support; {len(kept)} of {len(rows)} remain with a "
        f"probability over {CREDIBLE:.0%}. The search is exploratory, and its intervals do not "
        "allow for the effects that it removed early.",
        *doubts(read_rows(folder, "variability")),
        *[_REPEATED] * are_repeated(folder),
    ]
    if group.first_level == "fit" and (
        stalled := read_rows(folder.parent / "single_subject", "fits", converged="False")
    ):
        who = ", ".join(row["participant_id"] for row in stalled)
        blocks.append(f"The fits of {who} did not converge, and are included as they stood.")
    if kept:
        caption = f"The effects that remain. {_UNITS}"
        cells = [*map(_cells, sorted(kept, key=lambda row: row["covariate"] == MEAN))]
        blocks.append(Listing(_HEADER, cells, caption))
    return [
        *blocks,
        Picture(folder / "effects.png", "Every effect, before and after the search."),
        Picture(
            folder / "subjects.png",
            "The group pulls each subject's estimates towards what it predicts for them. Do not "
            "test the covariates on these estimates, which already contain their effects. The "
            "averages assume that everyone has the same values; where that is false and "
            "parameters are correlated, they can lie outside all the subjects.",
        ),
    ]


def _cells(row: Row) -> list[str]:
    interval = f"{float(row['lower']):.3g} to {float(row['upper']):.3g}"
    chance, name = percent(row["probability"]), arrows(row["parameter"])
    return [row["covariate"], name, f"{float(row['mean']):.3g}", interval, chance]


def block_effects(group: Group, folder: Path) -> Blocks:
    rows = read_rows(folder, "effects")
    tested = [row for row in rows if row["probability"]]
    kept = [row for row in tested if float(row["probability"]) > CREDIBLE]
    kept.sort(key=lambda row: -abs(float(row["mean"])) / float(row["sd"]))
    text = (
        f"Parametric empirical Bayes (PEB) models {len({row['parameter'] for row in rows}):,} "
        f"parameters by {listed(['the group mean', *group.covariates])}, and gives uncertain "
        "subjects less weight."
    )
    if tested:
        text += (
            f" The data set how many parameters {group.covariates[0]} moves, and how far, which "
            f"allows for the number of tests. Of its {len(tested):,} effects, {len(kept):,} are "
            f"present with a probability over {CREDIBLE:.0%}."
        )
    caption = f"Those effects, the clearest first. {_UNITS} All are in group/effects.tsv."
    return [
        text,
        *doubts(read_rows(folder, "variability")),
        *[_REPEATED] * are_repeated(folder),
        *([capped(_HEADER, [*map(_cells, kept)], caption)] if kept else []),
        Picture(
            folder / "diagram.png",
            "The group's mean where its 95% interval excludes zero, and the effects that are that "
            "probable. The others are grey.",
        ),
        Picture(folder / "effects.png", "The parameters with the clearest effects."),
    ]


def relevance(group: Group, folder: Path) -> str:
    """Whether the first covariate has an effect, over all chosen parameters at once."""
    rows = read_rows(folder, "designs", shuffle="0", has_first_covariate="1")
    chance = sum(float(row["probability"]) for row in rows)
    verdict = (
        "The evidence is for an effect"
        if chance > CREDIBLE
        else "The evidence is against an effect spread over these parameters, though one of them "
        "alone may still show one"
        if chance < 1 - CREDIBLE
        else "The data do not settle it"
    )
    return (
        f"The probability that {group.covariates[0]} has an effect on the tested parameters, taken "
        f"together, is {percent(chance)}. {verdict}."
    )


def sure_effects(group: Group, folder: Path, estimate: str) -> str:
    """The parameters that the first covariate moves, by that `estimate` of effects.tsv."""
    name, rows = group.covariates[0], read_rows(folder, "effects", estimate=estimate)
    own = [row for row in rows if f"{row['covariate']}=".startswith(f"{name}=")]
    sure = [row for row in own if float(row["probability"] or 0) > CREDIBLE]
    sure.sort(key=lambda row: -abs(float(row["mean"])) / float(row["sd"]))
    names = [*dict.fromkeys(arrows(row["parameter"]) for row in sure)]
    tested = counted(len({row["parameter"] for row in own}), "parameter")
    return (
        f"{'an' if names else 'no'} effect of {name} with a probability over {CREDIBLE:.0%} in "
        f"{len(names) or 'any'} of {tested}{f': {listed(names, most=4)}' * bool(names)}"
    )


def designs(group: Group, folder: Path) -> Blocks:
    rows, name = read_rows(folder, "designs"), group.covariates[0]
    real = [row for row in rows if row["shuffle"] == "0"]
    by_run = marginal([row for row in rows if row["has_first_covariate"] == "1"], "shuffle")
    del by_run["0"]
    best, probability = next(iter(marginal(real, "design").items()))
    outcome = f"The most probable design is '{best}' ({percent(probability)})."
    model = likeliest(real)["model"]
    if len({row["log_evidence"] for row in real if row["model"] == model}) == 1:
        outcome = (
            f"The most probable model, number {model}, has none of these parameters. Under it no "
            "covariate has anything to act on, and all designs tie."
        )
    blocks: Blocks = [
        f"A design is a choice of covariates, and those with and without {name} were compared. "
        f"{relevance(group, folder)} {outcome}",
        *doubts(rows),
    ]
    if by_run:
        blocks.append(
            f"With {name} shuffled among the subjects, that probability was over {CREDIBLE:.0%} "
            f"in {sum(one > CREDIBLE for one in by_run.values())} of {len(by_run)} shuffles, and "
            f"under {1 - CREDIBLE:.0%} in {sum(one < 1 - CREDIBLE for one in by_run.values())}."
        )
    shuffle = " The second row is the first shuffle." if by_run else ""
    return [
        *blocks,
        Picture(
            folder / "designs.png",
            f"The probability of each model of a subject (left), of each design (right), and of "
            f"each pair.{shuffle}",
        ),
        Picture(folder / "best_effects.png", "The effects under the most probable pair."),
    ]


def left_out(group: Group, folder: Path, compared: str = "") -> Blocks:
    summary = read_rows(folder, "prediction_summary")[0]
    name, count = group.covariates[0], int(summary["predictors"])
    text = (
        f"Each {'person' if are_repeated(folder) else 'subject'} was left out in turn, and their "
        f"{name} predicted from "
        f"{counted(count, 'parameter')} by a model of the others."
    )
    if "correlation" in summary:
        text += (
            f" Predicted and actual values correlate at r = {float(summary['correlation']):.2f} "
            f"(one-sided p = {float(summary['p_value']):.2g}, which is approximate)."
        )
        if float(summary["correlation"]) < 0:
            text += " A negative correlation is what no effect looks like here."
    if "accuracy" in summary:
        text += (
            f" {float(summary['accuracy']):.0%} were classified correctly. The balanced accuracy "
            f"is {float(summary['balanced_accuracy']):.0%}, where chance gives "
            f"{1 / int(summary['classes']):.0%}."
        )
    if "p_value" in summary and "correlation" not in summary:
        text += f" Shuffled values are predicted as well with p = {float(summary['p_value']):.2g}."
    if compared:
        text += f" The tests here compare recordings {compared}, where {name} varies most."
    if group.predictors:
        text += " If the predictors were chosen after seeing these data, this is optimistic."
    return [
        text,
        *doubts([summary]),
        Picture(folder / "prediction.png", "Predictions for the left-out subjects."),
    ]


def block_prediction(group: Group, folder: Path) -> Blocks:
    text = (
        f"Other covariates were first taken out of the parameters and of {group.covariates[0]}. "
        "The prediction is by ridge regression, and p comes from shuffling."
    )
    return [*left_out(group, folder), text]


def prediction(group: Group, folder: Path) -> Blocks:
    name, test = group.covariates[0], read_rows(folder, "cva")[0]
    return [
        *left_out(group, folder, test.get("compared", "")),
        f"Canonical variates analysis is a classical test of whether {name} goes with any mixture "
        f"of the parameters. On {counted(int(test['dimensions']), 'principal direction')} it gives "
        f"a correlation of {float(test['correlation']):.2f} (chi-square "
        f"{float(test['chi_square']):.1f}, {counted(int(test['degrees_of_freedom']), 'degree')} "
        f"of freedom, p = {float(test['p_value']):.2g}).",
        Picture(folder / "cva.png", "That mixture, and each subject's score on it."),
    ]
