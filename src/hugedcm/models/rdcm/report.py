"""What the report says of regression DCM."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from hugedcm.core.chapters import Chapter, Listing
from hugedcm.core.cohort import Cohort
from hugedcm.core.wording import counted, listed, span
from hugedcm.io.text.cells import fold_column
from hugedcm.models.rdcm.circumstances import HIGHEST, LOWEST
from hugedcm.models.rdcm.model import BETWEEN, RdcmModel
from hugedcm.models.rdcm.study import RdcmStudy
from hugedcm.models.study import ReportText

REFERENCES = {
    "Frässle et al. 2017": "Frässle S, Lomakina EI, Razi A, Friston KJ, Buhmann JM, Stephan KE "
    "(2017). Regression DCM for fMRI. NeuroImage 155, 406-421.",
    "Frässle et al. 2018": "Frässle S, Lomakina EI, Kasper L, Manjaly ZM, Leff A, Pruessmann KP, "
    "Buhmann JM, Stephan KE (2018). A generative model of whole-brain effective connectivity. "
    "NeuroImage 179, 505-529.",
}


def report_text(study: RdcmStudy, cohort: Cohort[RdcmModel]) -> ReportText:
    model, is_toolbox = cohort.model, cohort.model.toolbox is not None
    state = f"a task with {counted(len(model.inputs), 'input')}" if model.inputs else "no inputs"
    scale = "" if is_toolbox else " Each series is standardised, so A is per SD of its source."
    how = "sparse " * model.is_sparse + "regression"
    return ReportText(
        subtitle=f"Regression DCM of {counted(len(model.regions), 'region')} in "
        f"{counted(len(cohort.subjects), 'subject')}, with {state}.",
        methods=" ".join(_methods(study, cohort)),
        references=REFERENCES,
        settings=[
            ["data.detrend", study.detrending],
            ["model.method", study.model.method],
            [
                "Step over which change is measured",
                "each TR" if is_toolbox else f"{model.step:g} s",
            ],
            *([f"model.toolbox.{key}", str(value)] for key, value in (model.toolbox or {}).items()),
        ],
        chapters=list(_networks(model)),
        cautions=list(_cautions(study, cohort)),
        grouped_by="their effective connectivity",
        question_of_each="What is each person's effective connectivity?",
        estimates="connectivity",
        structure="connectivity",
        units="A connection is the rate, in Hz, at which its source's signal changes its target's. "
        f"Self-connections are negative: the nearer to zero, the slower the signal.{scale}",
        diagram_key="Each row is a target and each column a source; red raises the target's "
        "signal, and blue lowers it. White connections are not in the model.",
        kinds_key="A is a connection"
        + ", and C an input's direct effect" * bool(model.inputs)
        + ".",
        subject_priors="TAPAS's priors" if is_toolbox else "weakly informative priors",
        fitted_by=f"variational Bayesian {how}"
        if is_toolbox
        else f"Bayesian {how}{' with expectation propagation' * model.is_sparse}",
        series="region",
        all_series="All regions",
        signal="the variance one step ahead",
        quality="Explained variance is the share of a region's signal that is predicted from all "
        "regions one step before. Most of it comes from the region's own past, so smooth or "
        "filtered data score high whatever their network.",
        fit_caption="A few regions' signals, and their prediction from one step before, in the "
        "subjects fitted best, typically and worst.",
        poor_fit_advice="The series are close to white noise; check them, and the TR.",
    )


def _band(cohort: Cohort[RdcmModel]) -> tuple[float, float] | None:
    """The typical run's frequencies, if recorded data have told them."""
    runs = [run for one in cohort.subjects for run in one.runs if HIGHEST in run.circumstances]
    if not runs:
        return None
    low, high = np.median(
        [[r.circumstances[LOWEST], r.circumstances[HIGHEST]] for r in runs], axis=0
    )
    limits = cohort.model.band or (0.0, np.inf)
    return max(low, limits[0]), min(high, limits[1])


def _methods(study: RdcmStudy, cohort: Cohort[RdcmModel]) -> Iterator[str]:
    model, runs = cohort.model, [run for one in cohort.subjects for run in one.runs]
    people = counted(len(cohort.subjects), "simulated subject" if study.simulation else "subject")
    sparse = "; Frässle et al. 2018" * (model.is_sparse and not study.is_clustered)
    yield (
        f"We analysed {counted(len(runs), 'fMRI run')} of {people} "
        f"({span([len(run.series) for run in runs])} scans, TR {span([run.tr for run in runs])} s) "
        f"by regression dynamic causal modelling (Frässle et al. 2017{sparse}), with "
        f"{counted(len(model.regions), 'region')}, "
        f"{counted(int((model.kinds == BETWEEN).sum()), 'connection')} between them"
        + (f", and the inputs {listed(model.inputs)}." if model.inputs else ", and no inputs.")
    )
    if removed := [run.nuisance.shape[1] for run in runs if run.nuisance.size]:
        what = "regressors, for drifts and any confounds,"
        yield f"In each run, {span(removed)} {what} were projected out."
    if model.toolbox is not None:
        yield "The regression, its filter and its priors followed TAPAS rDCM 1.5."
        return
    band = _band(cohort)
    yield (
        f"Series were standardised, and their change over {model.step:g} s was regressed on all "
        "sources at the frequencies that had power"
        + (f" (typically {band[0]:.2g} to {band[1]:.2g} Hz)" if band else "")
        + ". Its uncertainty allowed for coloured and unsteady noise by a sandwich estimator."
    )
    if adjusted := list(model.adjustments(cohort)):
        yield f"Comparisons between subjects were adjusted for {listed(adjusted)}."


def _cautions(study: RdcmStudy, cohort: Cohort[RdcmModel]) -> Iterator[str]:
    model = cohort.model
    if study.simulation is None:
        yield (
            "Regression DCM has no model of each region's haemodynamics. Differences in blood "
            "flow, noise or preprocessing can appear as differences in connectivity, above all "
            "in the self-connections."
        )
    if model.toolbox is not None:
        yield (
            "Under 'preset: toolbox', estimates depend on the units of the data, and each "
            "subject's intervals are too narrow."
        )
    if model.is_sparse and study.is_clustered:
        yield "model.method: sparse applies to each subject's own fit, and not to the clusters."
    group = getattr(study, "group", None)
    is_paired = group and group.persons(cohort.traits).are_repeated  # The page says so itself.
    for column in () if is_paired else next(iter(cohort.traits.values())):
        cells = [own[column] for own in cohort.traits.values()]
        if fold_column(column) in ("person", "animal") and len(set(cells)) < len(cells):
            yield (
                f"Several subjects have the same '{column}', but all are taken as independent. The "
                f"runs of one {column} can form a subgroup, and p-values are too small."
                + f" Set 'group.person: {column}' for the group analysis."
                * bool(group)
            )
    if adjusted := list(model.adjustments(cohort)):
        yield f"Subjects are compared after adjusting for {listed(adjusted)}."
    if band := _band(cohort):
        seconds = np.median(
            [sum(len(r.series) * r.tr for r in one.runs) for one in cohort.subjects]
        )
        values, sources = 2 * seconds * (band[1] - band[0]), (model.kinds >= 0).sum(axis=1).max()
        if values < 2 * sources:
            yield (
                f"A typical subject has at most {values:.0f} independent values for a region's "
                f"{sources} sources. Its own estimates then rest largely on the prior, though the "
                "cohort can still show patterns."
            )


def _networks(model: RdcmModel) -> Iterator[Chapter]:
    if any(model.networks):
        groups = groupby(model.order, key=lambda n: model.networks[n])
        rows = [[name, ", ".join(model.regions[n] for n in own)] for name, own in groups]
        caption = "The regions, in the order of the matrices."
        if model.networks[0].startswith("module "):
            caption += " The modules come from the cohort's mean correlations, and only order them."
        yield Chapter("The networks", [Listing(["Network", "Regions"], rows, caption)])
