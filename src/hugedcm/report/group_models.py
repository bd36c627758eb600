"""The comparisons of named models in plain words, for the report."""

from pathlib import Path

from hugedcm.analysis.known_groups.reading import likeliest, read_rows
from hugedcm.core.chapters import Blocks, Listing, Picture
from hugedcm.core.wording import listed
from hugedcm.plots.recovery import ROUTES
from hugedcm.report.group_effects import marginal, percent
from hugedcm.study.group import Group

_ASSUMPTIONS = {
    "fixed_probability": "Everyone has the same model (fixed effects)",
    "refit_probability": "The same, with each model fitted directly",
    "peb_probability": "The same model, with parameters that vary about a group mean (PEB)",
    "protected_exceedance": "Subjects differ in their model (protected exceedance)",
}


def winners(folder: Path) -> str:
    """The best of the named models, which may depend on the assumption."""
    rows = read_rows(folder, "models")
    best = [likeliest(rows, column) for column in _ASSUMPTIONS if column in rows[0]]
    names = [*dict.fromkeys(f"'{row['name']}'" for row in best)]
    how = "depending on" if len(names) > 1 else "regardless of"
    return (
        f"The most probable of {len(rows)} models is {listed(names, 'or')}, {how} what subjects "
        "are assumed to share."
    )


def models(group: Group, folder: Path) -> Blocks:
    rows, joint = read_rows(folder, "models"), read_rows(folder, "second_level")
    names = {row["model"]: f"{row['model']}. {row['name']}" for row in rows}
    cells = [
        [words, names[best["model"]], percent(best[column])]
        for column, words in _ASSUMPTIONS.items()
        if column in rows[0]
        for best in [likeliest(rows, column)]
    ]
    parts = {"mean_model": "The group's mean"}
    if group.covariates:
        parts["covariate_model"] = f"The effect of {group.covariates[0]}"
    for column, words in parts.items():
        model, probability = next(iter(marginal(joint, column).items()))
        cells.append(
            [
                f"{words}, and not each subject, follows the model",
                names[model],
                percent(probability),
            ]
        )
    return [
        f"{len(rows)} models were scored from the fit of the full one, by Bayesian model "
        "reduction. Which is best can depend on what subjects are assumed to share. If they "
        "differ in their model, the probability that all models are equally common is "
        f"{percent(rows[0]['omnibus_risk'])}.",
        Listing(["Assumption", "Best model", "Probability"], cells),
        Picture(folder / "fixed_effects.png", "The evidence in each subject, and pooled."),
        Picture(folder / "individuals.png", "Each subject's own choice of model."),
        Picture(
            folder / "random_effects.png",
            "Left: if subjects share a model, and differ in its parameters. Right: if they differ "
            "in their model.",
        ),
        Picture(folder / "second_level.png", "The models applied to the group's effects."),
        Picture(folder / "averaged_effects.png", "The effects, averaged over those models."),
    ]


def families(group: Group, folder: Path) -> Blocks:
    cells = []
    for question in group.families:
        rows = read_rows(folder, "families", question=question)
        best = likeliest(read_rows(folder, "second_level_families", question=question))
        pair = "; ".join(filter(None, [best["mean_family"], best["covariate_family"]]))
        own = [
            f"{winner['family']} ({percent(winner[column])})"
            for column in ("fixed_probability", "peb_probability", "protected_exceedance")
            for winner in [likeliest(rows, column)]
        ]
        cells.append([question, *own, f"{pair} ({percent(best['probability'])})"])
    second = "; ".join(["Group mean", *group.covariates[:1]])
    header = ["Question", "Fixed effects", "Random parameters", "Random models", second]
    return [
        "A family pools the models that give one answer to a question. Families are equally "
        "likely beforehand, whatever their sizes.",
        Listing(header, cells, "The best family under each assumption."),
        Picture(folder / "families.png", "The probability of every family."),
    ]


def recovery(group: Group, folder: Path) -> Blocks:
    cells = [
        [
            row["model"],
            ROUTES[row["route"]],
            f"{float(row['correlation']):.3f}" if row["correlation"] else "n/a",
            f"{float(row['rms_error']):.3g}",
        ]
        for row in read_rows(folder, "recovery")
    ]
    return [
        "The data are simulated, so every subject's estimates can be set against the truth.",
        Listing(["Model", "Route", "Correlation", "RMS error"], cells),
        Picture(folder / "recovery.png", "Under one model."),
        Picture(folder / "recovery_averaged.png", "Averaged over the models."),
    ]
