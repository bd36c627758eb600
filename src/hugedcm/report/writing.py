"""The job that writes a study's report."""

from collections.abc import Iterator
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.analysis.known_groups.reading import read_rows
from hugedcm.analysis.selection import LOW_EXPLAINED_VARIANCE
from hugedcm.core.chapters import Blocks, Chapter, Listing, Picture
from hugedcm.core.cohort import Cohort
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.wording import counted, listed
from hugedcm.group.association import coincidences
from hugedcm.io.atomic import write_text
from hugedcm.io.figures import save_figure
from hugedcm.io.results import effect_table
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.io.text.tables import read_table
from hugedcm.report import (
    checks,
    clusters,
    diagrams,
    differences,
    known_groups,
    mcmc,
    parameters,
    quality,
    verdict,
)
from hugedcm.report.formatting import interval, number
from hugedcm.report.methods import methods
from hugedcm.report.page import Answer, render
from hugedcm.report.sources import ReportSources
from hugedcm.study.document import Study
from hugedcm.subgroups.outliers import is_outlier

MOST_PARAMETERS = 200
Opening = tuple[ReportSources, Answer, list[Chapter]]


def write_report(study: Study, cohort_file: Path, page: Path) -> None:
    """The page, and beside it `figures/` gets the model's diagram if it has one."""
    folder, cohort = page.parent, load_stored_cohort(cohort_file)
    diagram = folder / "figures" / f"{study.diagram}.png" if study.diagram else None
    opening = _clustered if study.is_clustered else _single_subjects
    found, answer, chapters = opening(study, cohort, folder, diagram)
    paragraphs = [*answer.paragraphs, *known_groups.summary(study, folder)]
    cautions = [*answer.cautions, *_unconverged(found), *_data_cautions(found)]
    answer, text = Answer(answer.headline, paragraphs, cautions), found.text
    for part in checks, known_groups, mcmc:
        chapters += part.chapters(study, folder)
    chapters += [quality.fit_quality(found, found.quality)] if found.quality else []
    chapters += [*text.chapters, quality.warnings(found.warnings), *methods(found)]
    grouping = f"Do these people fall into subgroups by {text.grouped_by}?"
    subtitle = f"{grouping if study.is_clustered else text.question_of_each} {text.subtitle}"
    warning = "These data are simulated, and say nothing about real people." * found.simulated
    note = " ".join(filter(None, [warning, study.note and f"Note: {study.note}"]))
    write_text(page, render(study.name, subtitle, note, answer, chapters))


def _clustered(study: Study, cohort: Cohort, folder: Path, diagram: Path | None) -> Opening:
    fits = {k: load_fit(folder / f"K{k}" / "posterior.npz") for k in study.inversion.clusters}
    assessment = load_assessment(folder / ASSESSMENT)
    count = assessment.verdict.clusters
    fit, found = fits[count], ReportSources(study, cohort, folder, f"K{count}")
    if diagram:
        save_figure(diagrams.cluster_diagrams(fit), diagram, note=study.remark)
    candidates = [one.candidate for one in fits.values()]
    opening = verdict.answer(assessment, candidates, cohort.ids, not cohort.model.is_two_stage)
    paragraphs, cautions = list(opening.paragraphs), list(opening.cautions)
    side_by_side = verdict.separation(assessment, folder / "figures" / "separation.png")
    chapters = [side_by_side] * (len(cohort.subjects) > 1)
    chapters.append(clusters.evidence(candidates, assessment, folder, study))
    cells = parameters.parameter_cells(fit.model)
    means = parameters.cluster_means(fit, found.text, folder, diagram)
    if assessment.verdict.groups == 1:
        chapters.append(means)
    else:
        members, occupied = ~is_outlier(assessment.outliers), np.count_nonzero(fit.sizes)
        chances = read_table(folder / found.fit_folder / "differences.tsv").numbers(["probability"])
        centres, within = fit.coefficients[:occupied, 0], fit.within_variances[:occupied]
        rows = differences.ranked(fit.clustered, centres, within, chances[:, 0])
        chapters += [clusters.assignments(found, fit.assignments, members), means]
        chapters.append(differences.chapter(rows, cells, count))
        paragraphs.insert(1, differences.sentence(rows, cells))
        belonging = Cohort(cohort.model, tuple(compress(cohort.subjects, members)))
        cautions += coincidences(belonging, fit.labels[members] + 1)
        if not (found.simulated or fit.regressors):
            cautions.append(verdict.NO_COVARIATES)
    if fit.regressors:
        paragraphs.append(f"This is after accounting for {listed(study.inversion.covariates)}.")
        chapters.append(parameters.covariates(effect_table(fit), cells, fit.labels, count))
    if study.scheme == "published":
        cautions.append(
            "Unlike the other schemes, the published one does not maximise the evidence, "
            "so differences between K can be out by 10 or more."
        )
    return found, Answer(opening.headline, paragraphs, cautions), chapters


def _single_subjects(study: Study, cohort: Cohort, folder: Path, diagram: Path | None) -> Opening:
    found = ReportSources(study, cohort, folder, "single_subject")
    level = load_first_level(folder / found.fit_folder / "posterior.npz")
    fits, count, text = level.fits, len(level.participant_ids), found.text
    cells = list(parameters.parameter_cells(level.model).values())
    shown = [one.clustered for one in level.model.parameters]
    rows, header = [], ["Average", "SD over subjects", "Clearly positive", "Clearly negative"]
    reaches = INTERVAL * level.sds.T[shown]
    for names, mean, own in zip(cells, fits.mean.T[shown], reaches, strict=True):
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
    average = "The plain average of the estimates, which is no group test"
    what = average if count > 1 else "The estimates"
    blocks: Blocks = [text.units] * bool(text.units)
    if diagram:
        save_figure(diagrams.average_diagram(level), diagram, note=study.remark)
        blocks.append(Picture(diagram, f"{what}. {text.diagram_key}"))
    if len(rows) > MOST_PARAMETERS:
        strongest = np.argsort(-np.abs((fits.mean / level.sds).mean(axis=0)[shown]), kind="stable")
        caption = f"The {MOST_PARAMETERS} clearest of {len(rows):,} parameters. {caption}"
        rows = [rows[place] for place in strongest[:MOST_PARAMETERS]]
    blocks.append(Listing(["Parameter", "Meaning", *header], rows, caption))
    answer = Answer(
        f"{fits.converged.sum():,} of {counted(count, 'single-subject fit')} converged.",
        ["Each subject was fitted alone. Subgroups were not looked for."],
    )
    return found, answer, [Chapter(f"The {text.structure}", blocks)]


def _unconverged(found: ReportSources) -> Iterator[str]:
    if not found.rests_on_own_fits:
        return
    if rows := read_rows(found.folder / "single_subject", "fits", converged="False"):
        yield (
            f"The estimates of {listed(row['participant_id'] for row in rows)} are provisional: "
            "they did not converge."
            + " They were clustered as they stood; check that the answer holds with them in "
            "data.exclude." * found.study.is_clustered
        )


def _data_cautions(found: ReportSources) -> Iterator[str]:
    if found.quality:
        explained = found.quality.by_subject
        median, poor = np.median(explained), int((explained < LOW_EXPLAINED_VARIANCE).sum())
        text = f"The model explains {median:z.0%} of {found.text.signal} in the typical subject"
        if median < LOW_EXPLAINED_VARIANCE:
            yield f"{text}, too little to support any answer. {found.text.poor_fit_advice}"
        elif poor:
            yield (
                f"{text}, and next to nothing (under {LOW_EXPLAINED_VARIANCE:.0%}) in "
                f"{counted(poor, 'subject')}. The rest is treated as noise."
            )
        else:
            yield f"{text}. The rest is treated as noise."
    group = found.study.group
    if found.study.is_clustered and group and group.persons(found.cohort.traits).are_repeated:
        yield (
            "Several recordings come from the same person. The group analysis allows for that, but "
            "the search for subgroups takes each recording as a subject, which overstates any "
            "evidence for them. Confirm subgroups on one recording of each person."
        )
    yield from found.text.cautions
    yield from quality.warning_count(found.warnings)
