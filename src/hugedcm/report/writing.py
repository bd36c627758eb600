"""The job that writes a study's report."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.selection import LOW_EXPLAINED_VARIANCE
from hugedcm.core.chapters import Chapter, Listing, Picture
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.wording import counted, listed
from hugedcm.group.coincidence import coincidences
from hugedcm.huge.selection import candidate
from hugedcm.io.atomic import write_text
from hugedcm.io.figures import save_figure
from hugedcm.io.results import effect_table
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.model import Cohort
from hugedcm.report import clusters, diagrams, differences, parameters, quality, verdict
from hugedcm.report.formatting import Blocks, interval, number
from hugedcm.report.methods import methods
from hugedcm.report.page import Answer, render
from hugedcm.report.sources import ReportSources
from hugedcm.study.document import Study
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.workflow.reports import CONTRIBUTORS

Opening = tuple[ReportSources, Answer, list[Chapter]]


def write_report(param: str, cohort_file: Path, page: Path, diagram: Path) -> None:
    """`param` is what `report_settings` gives."""
    settings, folder, cohort = json.loads(param), page.parent, load_stored_cohort(cohort_file)
    study, source = study_from(settings["study"]), study_from(settings["source"])
    about = partial(ReportSources, study, source, cohort, folder)
    opening = _clustered if study.is_clustered else _single_subjects
    found, answer, chapters = opening(study, folder, about, diagram)
    chapters += [chapter for one in CONTRIBUTORS for chapter in one.chapters(study, folder)]
    chapters += [
        quality.fit_quality(found),
        quality.regions(found),
        quality.warnings(found.warnings),
    ]
    chapters += methods(found)

    network = cohort.model.network
    question = (
        "Do these people fall into subgroups by how their brain regions influence each other?"
        if study.is_clustered
        else "How do these brain regions influence each other in each person?"
    )
    subtitle = (
        f"{question} A dynamic causal model of {listed(network.regions, most=12)}, fitted to the "
        f"fMRI data of {counted(len(cohort.subjects), 'subject')}."
    )
    warning = "These data are simulated, and say nothing about real people." * found.simulated
    note = " ".join(filter(None, [warning, study.note and f"Note: {study.note}"]))
    write_text(page, render(study.name, subtitle, note, answer, chapters))


def _clustered(
    study: Study, folder: Path, about: Callable[[str], ReportSources], diagram: Path
) -> Opening:
    fits = {k: load_fit(folder / f"K{k}" / "posterior.npz") for k in study.inversion.clusters}
    assessment = load_assessment(folder / ASSESSMENT)
    fit, found = fits[assessment.verdict.clusters], about(f"K{assessment.verdict.clusters}")
    save_figure(diagrams.cluster_diagrams(fit), diagram, note=study.remark)
    candidates, ids = [candidate(one) for one in fits.values()], fit.participant_ids
    opening = verdict.answer(assessment, candidates, ids)
    paragraphs, cautions = list(opening.paragraphs), list(opening.cautions)
    chapters = clusters.comparison(candidates, assessment, folder, study)
    cells = parameters.parameter_cells(fit.model)
    network = parameters.connectivity(fit, folder, diagram)
    if assessment.verdict.groups == 1:
        chapters.append(network)
    else:
        members, known = ~is_outlier(assessment.outliers), found.cohort.subjects
        chances = read_table(folder / found.fit_folder / "differences.tsv").numbers(["probability"])
        means = fit.posterior.mixture.clusters
        rows = differences.ranked(
            fit.prior.parameters,
            means.mean[fit.sizes > 0],
            means.covariance[fit.sizes > 0],
            chances[:, 0],
        )
        labels = [subject.label for subject in known]
        chapters += [
            clusters.assignments(fit.assignments, members, ids, labels, folder, study),
            network,
            differences.chapter(rows, cells, fit.restart.clusters),
        ]
        paragraphs.insert(1, differences.sentence(rows, cells))
        cohort = Cohort(found.cohort.model, tuple(compress(known, members)))
        cautions += coincidences(cohort, fit.labels[members] + 1)
        if not (found.simulated or fit.prior.regressors):
            cautions.append(verdict.NO_COVARIATES)
    if fit.prior.regressors:
        paragraphs.append(verdict.accounting_for(study.inversion.covariates))
        chapters.append(
            parameters.covariates(effect_table(fit), cells, fit.labels, fit.restart.clusters)
        )
    if study.scheme == "published":
        cautions.append(
            "Unlike the other schemes, the published one does not maximise the evidence, "
            "so differences between K can be out by 10 or more."
        )
    return (
        found,
        Answer(opening.headline, paragraphs, [*cautions, *_data_cautions(found)]),
        chapters,
    )


def _single_subjects(
    study: Study, folder: Path, about: Callable[[str], ReportSources], diagram: Path
) -> Opening:
    found = about("single_subject")
    level = load_first_level(folder / found.fit_folder / "posterior.npz")
    save_figure(diagrams.average_diagram(level), diagram, note=study.remark)
    fits, count = level.fits, len(level.participant_ids)
    cells = list(parameters.parameter_cells(level.model).values())
    reach = INTERVAL * np.sqrt(np.diagonal(fits.covariance, axis1=1, axis2=2))
    rows, header = [], ["Average", "SD over subjects", "Clearly positive", "Clearly negative"]
    for names, mean, own in zip(cells, fits.mean.T, reach.T, strict=False):
        if count == 1:
            header = ["Estimate (95% interval)"]
            rows.append([*names, interval(mean[0], mean[0] - own[0], mean[0] + own[0])])
        else:
            clear = (f"{side.sum():,}" for side in (mean > own, mean < -own))
            rows.append([*names, number(mean.mean()), number(mean.std(ddof=1)), *clear])
    caption = (
        "The last two columns count the subjects whose 95% interval excludes zero. " * (count > 1)
        + "Every estimate is in single_subject/subjects.tsv."
    )
    what = (
        "The plain average of the estimates, which is no group test"
        if count > 1
        else "The estimates"
    )
    blocks: Blocks = [
        parameters.units(level.model),
        Picture(diagram, f"{what}. {parameters.DIAGRAM_KEY}"),
        Listing(["Parameter", "Meaning", *header], rows, caption),
    ]
    cautions = list(_data_cautions(found))
    if stalled := np.array(level.participant_ids)[~fits.converged].tolist():
        cautions.insert(
            0, f"The estimates of {listed(stalled)} are provisional: they did not converge."
        )
    answer = Answer(
        f"{fits.converged.sum():,} of {counted(count, 'single-subject fit')} converged.",
        ["Each subject was fitted alone. Subgroups were not looked for."],
        cautions,
    )
    return found, answer, [Chapter("The network", blocks)]


def _data_cautions(found: ReportSources) -> Iterator[str]:
    explained = found.explained[1]
    median, poor = np.median(explained), int((explained < LOW_EXPLAINED_VARIANCE).sum())
    text = f"The model explains {median:z.0%} of the signal's variance in the typical subject"
    if median < LOW_EXPLAINED_VARIANCE:
        yield f"{text}, too little to support any answer. Check the events, the TR and the regions."
    elif poor:
        yield (
            f"{text}, and next to nothing (under {LOW_EXPLAINED_VARIANCE:.0%}) in "
            f"{counted(poor, 'subject')}. The rest is treated as noise."
        )
    else:
        yield f"{text}. The rest is treated as noise."
    yield from quality.warning_count(found.warnings)
