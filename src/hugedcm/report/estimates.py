"""The job that draws the figures of clustered estimates, and writes their report."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from hugedcm.analysis.estimate_files import CLUSTERINGS, ESTIMATES, figures_by_k
from hugedcm.analysis.figures import draw_evidence, draw_separation
from hugedcm.core.chapters import Chapter, Picture
from hugedcm.core.wording import counted, listed
from hugedcm.io.atomic import write_text
from hugedcm.io.figures import save_figure
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.stored.clusterings import load_clusterings
from hugedcm.models.fmri.network import Coupling, Kind
from hugedcm.models.posteriors.problem import Problem, cluster_intervals
from hugedcm.models.posteriors.reading import load_posteriors
from hugedcm.plots.clusters import plot_assignments, plot_cluster_means
from hugedcm.plots.style import arrows
from hugedcm.report import clusters, differences, methods, parameters, quality, verdict
from hugedcm.report.formatting import Blocks
from hugedcm.report.page import Answer, render
from hugedcm.report.sources import read_record
from hugedcm.study.document import Study
from hugedcm.subgroups.finding import Clustering
from hugedcm.subgroups.outliers import is_outlier

_COUPLING = re.compile(r"([ABCD])\[(?:([^:]+):)?([^:]+)->([^:]+)\]")


def report_estimates(study: Study, folder: Path) -> None:
    problem = Problem(study, load_posteriors(folder / ESTIMATES))
    fits = load_clusterings(folder / CLUSTERINGS)
    _draw(problem, fits, folder)
    answer, chapters = _findings(problem, fits, folder)
    warnings = (folder / "warnings.txt").read_text(encoding="utf-8").splitlines()
    answer = Answer(
        answer.headline, answer.paragraphs, [*answer.cautions, *quality.warning_count(warnings)]
    )
    record = read_record(folder)
    chapters.append(quality.warnings(warnings))
    chapters += methods.chapters(" ".join(_methods(problem, record)), _settings(problem, record))
    subtitle = (
        "Do these people fall into subgroups by their effective connectivity? Dynamic causal "
        f"models of {counted(len(problem.posteriors.participant_ids), 'subject')}, as SPM "
        "estimated them."
    )
    note = f"Note: {study.note}" if study.note else ""
    write_text(folder / "report.html", render(study.name, subtitle, note, answer, chapters))


def _draw(problem: Problem, fits: Mapping[int, Clustering], folder: Path) -> None:
    posteriors, note, figures = problem.posteriors, problem.study.remark, folder / "figures"
    selection, restarts = folder / "model_selection.tsv", folder / "restarts.tsv"
    draw_evidence(selection, restarts, figures / "evidence.png", note)
    assignments = folder / f"K{min(fits)}" / "assignments.tsv"
    draw_separation(folder / ASSESSMENT, assignments, figures / "separation.png", note)
    for count, kind, file in figures_by_k(problem.study):
        summary, sizes = fits[count].summary, fits[count].candidate.sizes
        if kind == "assignments":
            ids = posteriors.participant_ids
            figure = plot_assignments(summary.assignments, posteriors.labels, ids)
        else:
            padded = [*sizes, *[0] * (count - len(sizes))]
            figure = plot_cluster_means(problem.names, cluster_intervals(summary), padded)
        save_figure(figure, folder / file, note=note)


def _findings(
    problem: Problem, fits: Mapping[int, Clustering], folder: Path
) -> tuple[Answer, list[Chapter]]:
    study, ids = problem.study, problem.posteriors.participant_ids
    found, candidates = load_assessment(folder / ASSESSMENT), [f.candidate for f in fits.values()]
    count, cells = found.verdict.clusters, _cells(problem)
    fit, summary = fits[count], fits[count].summary
    opening = verdict.answer(found, candidates, ids, fits_subjects=False)
    paragraphs, cautions = list(opening.paragraphs), list(opening.cautions)
    chapters = clusters.comparison(candidates, found, folder, study)
    means = _means(problem, fit, cells, folder)
    if found.verdict.groups == 1:
        chapters.append(means)
    else:
        occupied, size = len(fit.candidate.sizes), len(cells)
        within = np.broadcast_to(summary.within, (occupied, size, size))
        centres = summary.coefficients[:occupied, 0]
        rows = differences.ranked(problem.names, centres, within, summary.differences)
        members, known = ~is_outlier(found.outliers), problem.posteriors.labels
        chapters += [
            clusters.assignments(summary.assignments, members, ids, known, folder, study),
            means,
            differences.chapter(rows, cells, count),
        ]
        paragraphs.insert(1, differences.sentence(rows, cells))
        if not problem.regressors:
            cautions.append(verdict.NO_COVARIATES)
    if problem.regressors:
        paragraphs.append(verdict.accounting_for(study.inversion.covariates))
        table = problem.effect_table(summary)
        chapters.append(parameters.covariates(table, cells, fit.labels, count))
    cautions.append(
        "The estimates were taken as they are. How well each DCM fits its data was not checked, "
        "and differences in how they were recorded or estimated can also form clusters."
    )
    return Answer(opening.headline, paragraphs, cautions), chapters


def _cells(problem: Problem) -> dict[str, tuple[str, str]]:
    """Each parameter's name for print, and its meaning as far as the name tells it."""
    cells = {}
    for name in problem.names:
        meaning = ""
        if parts := _COUPLING.fullmatch(name):
            kind, gate, source, target = parts.groups()
            meaning = parameters.meaning(Coupling(cast(Kind, kind), source, target, gate))
        cells[name] = arrows(name), meaning
    return cells


def _means(problem: Problem, fit: Clustering, cells: differences.Cells, folder: Path) -> Chapter:
    count, is_one = fit.candidate.clusters, len(fit.candidate.sizes) == 1
    whose = "The group's" if is_one else "Each cluster's"
    caption = (
        f"{whose} means{' at average covariates' * bool(problem.regressors)}, with their 95% "
        f"intervals. The numbers are in K{count}/clusters.tsv."
    )
    blocks: Blocks = [
        "Each parameter is on the scale that it has in SPM's DCM.Ep. That depends on the kind of "
        "DCM: many are logarithms of a scaling, whose sign does not say whether a connection "
        "excites or inhibits.",
        Picture(folder / "figures" / f"K{count}_clusters.png", caption),
    ]
    if is_one:
        blocks += parameters.clear_means(
            problem.names, cluster_intervals(fit.summary), cells, count
        )
    return Chapter(f"{whose} connectivity", blocks)


def _methods(problem: Problem, record: Mapping[str, Any]) -> Iterator[str]:
    study, posteriors, inversion = problem.study, problem.posteriors, problem.study.inversion
    whose = "that subject's own prior" if posteriors.own_priors else "the prior"
    yield (
        "We analysed dynamic causal models (Friston et al. 2003) of "
        f"{counted(len(posteriors.participant_ids), 'subject')}, which had been estimated in SPM. "
        f"Each Gaussian posterior was divided by {whose}, which leaves a Gaussian approximation to "
        "the subject's likelihood (Friston et al. 2016)."
    )
    others = len(posteriors.names) - len(problem.kinds)
    yield (
        f"We clustered {counted(len(problem.kinds), 'connectivity parameter')} "
        f"({listed(dict.fromkeys(problem.kinds.values()))})"
        + f", and integrated out {counted(others, 'other free parameter')}" * bool(others)
        + "."
    )
    changed = study.priors.model_dump(exclude_none=True)
    yield (
        "The model was a mixture of Gaussians over subjects, as in hierarchical unsupervised "
        "generative embedding (Yao et al. 2018), with one covariance of a learnt scale for all "
        f"clusters. It was fitted by variational Bayes in {methods.software(record)}, with the "
        "subjects integrated out, under priors derived from those of the DCMs"
        f"{f' except for {listed(changed)}' * bool(changed)}."
    )
    yield from methods.regression(inversion)
    yield from methods.restarts(study)
    yield from methods.verdict_rule(study)


def _settings(problem: Problem, record: Mapping[str, Any]) -> Iterator[list[str]]:
    study = problem.study
    yield ["subject_model", study.subject_model]
    if study.data.exclude:
        yield ["data.exclude", listed(study.data.exclude)]
    for key, value in record["study"]["inversion"].items():
        if value != []:
            yield [f"inversion.{key}", listed(value) if isinstance(value, list) else str(value)]
    yield from methods.prior_rows(record, problem.kinds.__getitem__)
    yield methods.software_row(record)
