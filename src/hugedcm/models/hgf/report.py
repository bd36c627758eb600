"""What a report says of the HGF."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hugedcm.core.chapters import Chapter, Listing, Picture
from hugedcm.core.cohort import Cohort
from hugedcm.core.wording import counted, listed, span
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.hgf import screening
from hugedcm.models.hgf.model import HgfModel, trials_of
from hugedcm.models.hgf.priors import prior_moments
from hugedcm.models.hgf.variants import STANDARD, Variant
from hugedcm.models.study import ReportText

if TYPE_CHECKING:
    from hugedcm.models.hgf.study import HgfStudy

REFERENCES = {
    "Mathys et al. 2011": "Mathys C, Daunizeau J, Friston KJ, Stephan KE (2011). A Bayesian "
    "foundation for individual learning under uncertainty. Frontiers in Human Neuroscience 5, 39.",
    "Stephan et al. 2009": "Stephan KE, Penny WD, Daunizeau J, Moran RJ, Friston KJ (2009). "
    "Bayesian model selection for group studies. NeuroImage 46, 1004-1017.",
}
DECISIVE_EXCEEDANCE = 0.95
EDGE = (
    "A fit that did not converge has most often stopped at the edge of the valid parameters, where "
    "more starts do not help, and its evidence is less exact. Variants 7 to 9 have no such edge."
)


def report_text(study: "HgfStudy", cohort: Cohort[HgfModel], folder: Path) -> ReportText:
    variant, people = cohort.model.variant, trials_of(cohort)
    who = counted(len(people), "simulated subject" if study.simulation else "subject")
    trials = f"{span([len(one) for one in people])} trials"
    compared = read_table(folder / "variants" / "variants.tsv") if study.model.compared else None
    return ReportText(
        subtitle=f"A Hierarchical Gaussian Filter of the choices of {who}, with {trials} each: "
        f"variant {variant.name} ({variant.description}).",
        methods=" ".join(_methods(study, cohort, f"{who} ({trials} each)")),
        references=REFERENCES,
        settings=list(_settings(study, variant)),
        chapters=[_selection(compared, folder / "variants")] if compared else [],
        cautions=[
            *_flagged(cohort),
            *_rivalled(variant, compared),
            *_at_the_edge(study, folder),
            *_reduced(study),
        ],
        grouped_by="how they learn and choose",
        question_of_each="How does each person learn and choose?",
        units=_units(variant),
        subject_priors="TAPAS's priors"
        if _prior_preset(study) == "toolbox"
        else "its default priors",
        series="data",
        signal="the variance of the choices",
        quality="Explained variance is Efron's R²: how much closer the fitted probabilities lie to "
        "a person's choices than their average choice does. The choices are random even if the "
        "model is right, so it stays well below 100%. Each person's accuracy is in choices.tsv, "
        "and each trial's beliefs and prediction errors are in trajectories.tsv.",
        fit_caption="The three levels in the people fitted best, typically and worst.",
        poor_fit_advice="Check the coding of inputs and responses, and try model.compare.",
    )


def _methods(study: "HgfStudy", cohort: Cohort[HgfModel], who: str) -> Iterator[str]:
    variant, people = cohort.model.variant, trials_of(cohort)
    origin = (
        "in the default form of the TAPAS toolbox"
        if variant.name == STANDARD
        else f"as reconstructed from model {variant.name} of Lomakina et al. 2015"
    )
    yield (
        f"We modelled the binary choices of {who} by a three-level Hierarchical Gaussian Filter "
        f"(Mathys et al. 2011) with a unit-square sigmoid, {origin} ({variant.description})."
    )
    yield f"We estimated {listed(variant.parameters)}, and fixed {_fixed(variant)}."
    if missed := sum(int((np.isnan(one.response) & ~np.isnan(one.input)).sum()) for one in people):
        yield f"The {counted(missed, 'missed trial')} updated beliefs but were not scored."
    if any(one.resets.sum() > 1 for one in people):
        yield f"Beliefs were reset at each new {listed(study.data.reset_at, 'or')}."
    if not all(run.resets[0] for subject in cohort.subjects for run in subject.runs):
        yield "Learning carried on from one run to the next."
    if study.model.compared:
        yield (
            f"Variants {listed(study.model.compared)} were fitted to each subject alone, and "
            "compared by random-effects selection on their Laplace evidence (Stephan et al. 2009)."
        )


def _prior_preset(study: Any) -> str:
    """That of single-subject fits, which the sections of the analysis may set apart."""
    return study.single_subject.preset


def _fixed(variant: Variant) -> str:
    values = {name: f"{value:g}" for name, value in sorted(variant.fixed.items())}
    if variant.noise_from_volatility and "beta" in values:  # The constant is then only a factor.
        values["beta"] = f"{values['beta']} ".removeprefix("1 ") + "exp(-mu3)"
    return listed(f"{name} = {value}" for name, value in values.items())


def _settings(study: "HgfStudy", variant: Variant) -> Iterator[list[str]]:
    yield ["model.variant", variant.name]
    yield ["Fixed values", _fixed(variant)]
    if not study.is_clustered:
        moments = zip(
            variant.parameters, *prior_moments(variant, _prior_preset(study)), strict=True
        )
        priors = (f"{name}: {mean:.3g}, {variance:g}" for name, mean, variance in moments)
        yield ["Usual prior means and variances", "; ".join(priors)]


def _units(variant: Variant) -> str:
    text = (
        "Parameters named log_ or logit_ are on that scale; natural_scale.tsv has each person's "
        "transformed back. That a parameter differs from zero means little in itself."
    )
    if variant.noise_from_volatility and "mu3_0" in variant.parameters:
        text += " In this variant mu3_0 also sets how noisy the choices are."
    if variant.weak:
        text += (
            f" A few hundred trials say little about {listed(variant.weak, 'or')}. Do not "
            "interpret a person's estimates of these, nor a group's means and intervals, which "
            "are extrapolated from them."
        )
    return text


def _reduced(study: "HgfStudy") -> Iterator[str]:
    if (group := getattr(study, "group", None)) and group.models:
        yield (
            "A model of group.models holds what it is without at the default prior's mean. Its "
            "evidence is extrapolated from the full model's fit, which for choices can be far off; "
            + ("trust the refitted evidence." if group.refit else "check it with group.refit.")
        )


def _at_the_edge(study: "HgfStudy", folder: Path) -> Iterator[str]:
    fits = folder / "single_subject" / "fits.tsv"
    if not study.is_clustered and not read_table(fits).numbers(["converged"]).all():
        yield EDGE


def _flagged(cohort: Cohort[HgfModel]) -> Iterator[str]:
    flags = dict(zip(cohort.ids, map(screening.flag, trials_of(cohort)), strict=True))
    for kind, meaning in screening.FLAGS.items():
        if names := [name for name, own in flags.items() if own == kind]:
            yield (
                f"{listed(names, most=10)} {meaning}, which makes their estimates doubtful. "
                "Check that the answer holds with them in data.exclude."
            )


def _best(compared: Table) -> tuple[str, float]:
    """The most frequent variant, and its protected exceedance probability."""
    values = compared.numbers(["expected_frequency", "protected_exceedance"])
    row = int(values[:, 0].argmax())
    return f"{compared.cells('variant')[row]} ({compared.cells('description')[row]})", values[
        row, 1
    ]


def _rivalled(variant: Variant, compared: Table | None) -> Iterator[str]:
    if compared:
        best, exceedance = _best(compared)
        if best != f"{variant.name} ({variant.description})":
            yield (
                f"The estimates on this page are of variant {variant.name}, but more people follow "
                f"variant {best}, with a protected exceedance probability of {exceedance:.2f}. "
                "To use it, change model.variant."
            )


def _selection(compared: Table, folder: Path) -> Chapter:
    best, exceedance = _best(compared)
    columns = "expected_frequency", "protected_exceedance", "log_bayes_factor", "unconverged"
    names = zip(compared.cells("variant"), compared.cells("description"), strict=True)
    rows = [
        [*name, f"{share:.0%}", f"{chance:.2f}", f"{factor:z.0f}", f"{stalled:.0f}"]
        for name, (share, chance, factor, stalled) in zip(
            names, compared.numbers(columns), strict=True
        )
    ]
    header = ["Variant", "Description", "Share of people", "Protected exceedance"]
    header += ["Summed log evidence less the best", "Fits not converged"]
    verdict = (
        "is the most frequent" if exceedance >= DECISIVE_EXCEEDANCE else "leads, but not clearly"
    )
    return Chapter(
        "Which variant fits best",
        [
            f"Variant {best} {verdict}: its protected exceedance probability is {exceedance:.2f}. "
            "Each person may follow another variant. In simulated tasks of 200 trials, variants 7, "
            "8 and 9 win even where 4, 5 or 3 made the data, so their win is no evidence that "
            "volatility is ignored. Variants 6 and 9 make the same predictions.",
            *[EDGE] * bool(compared.numbers(["unconverged"]).any()),
            Listing(header, rows, "Each person's evidence is in variants/subject_evidence.tsv."),
            Picture(folder / "selection.png", "Random-effects selection among the variants."),
        ],
    )
