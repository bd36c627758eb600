"""The library for notebooks and scripts; see docs/python.md."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from hugedcm.analysis.arrays import Subgroups, find_subgroups
from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.inversion import fit_all
from hugedcm.analysis.prediction import prediction_table
from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.core.model import Columns
from hugedcm.core.wording import suggestion
from hugedcm.huge import selection
from hugedcm.huge.fit import Fit
from hugedcm.io import memory, results
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.text.tables import read_table
from hugedcm.plots.clusters import plot_assignments, plot_cluster_means
from hugedcm.plots.evidence import draw_evidence
from hugedcm.plots.separation import plot_separation
from hugedcm.plots.style import new_figure, styled
from hugedcm.report.diagrams import cluster_diagrams
from hugedcm.study.checking import check_model, check_people
from hugedcm.study.document import Study
from hugedcm.study.reading import read_study
from hugedcm.subgroups.assessment import Assessment
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.subgroups.verdict import NULL_DRAWS

__all__ = ["Cohort", "Fit", "InputError", "Subgroups"]
__all__ += ["find_subgroups", "fit", "load", "plot", "predict", "table"]

Source = str | PathLike[str] | Mapping[str, Any]  # A file, or a mapping like a study file's.
Fits = Fit | Mapping[int, Fit]  # One fit, or the best for each K.
_Made = TypeVar("_Made")


class _StudyFits(dict[int, Fit]):
    """The fits by K. They remember how their study wants the verdict made, and then keep it."""

    def __init__(self, fits: Mapping[int, Fit], seed: int = 0, draws: int = NULL_DRAWS) -> None:
        super().__init__(fits)
        self._seed, self._draws = seed, draws
        self._kept: tuple[list[Fit], Assessment, bool] | None = None

    def keep(self, found: Assessment, is_whole: bool = True) -> None:
        self._kept = list(self.values()), found, is_whole

    def assessment(self, whole: bool) -> Assessment:
        """Unless it must be `whole`, no cohorts are simulated: they never change the K."""
        if self._kept:
            fits, found, is_whole = self._kept
            if [*map(id, fits)] == [*map(id, self.values())] and is_whole >= whole:
                return found
        with threadpool_limits(1):
            found = selection.assessor([*self.values()], self._seed).assess(self._draws * whole)
        self.keep(found, whole)
        return found


def load(path: Source, **changes: Any) -> Cohort | Fit | dict[int, Fit]:
    """Read a study's cohort, or open what the workflow stored.

    Parameters
    ----------
    path : path or mapping
        A study file, a `cohort.npz`, a `posterior.npz`, or a study's folder of results. Or a study
        as a mapping, whose `data` may have tables in place of paths: a DataFrame or an array
        (rows, columns), a list of runs, or either of these under each participant's id.
    **changes
        Laid over a study's sections, key by key.

    Returns
    -------
    Cohort, Fit or dict of int to Fit
        The fit in a `posterior.npz`, the fits by K in a folder, and else the cohort.

    Examples
    --------
    >>> hugedcm.load("study.yaml", simulation={"seed": 1}).ids[:2]
    ('sub-01', 'sub-02')
    """
    file = None if isinstance(path, Mapping) else Path(path).expanduser()
    if file is None or not (file.is_dir() or file.suffix == ".npz"):
        with _reading(path, changes) as study:
            return cohort_of(study)
    if changes:
        raise InputError(f"{file}: holds results, and only a study file can be changed")
    if file.is_dir():
        counts = read_table(file / "model_selection.tsv").numbers(["K"])[:, 0].astype(int).tolist()
        fits = _StudyFits({k: load_fit(file / f"K{k}" / "posterior.npz") for k in counts})
        if (file / ASSESSMENT).exists():  # Format 1 has none.
            fits.keep(load_assessment(file / ASSESSMENT))
        return fits
    return load_stored_cohort(file) if file.name == "cohort.npz" else load_fit(file)


def fit(study: Source, cohort: Cohort | None = None, **changes: Any) -> dict[int, Fit]:
    """Find a study's clusters as the workflow does. Nothing is written.

    Parameters
    ----------
    study : path or mapping
        As for `load`.
    cohort : Cohort, optional
        From `load`, to save reading the data again. It brings its own subjects and network, and
        must have been loaded under the study's other settings.
    **changes
        Laid over the study's sections, key by key.

    Returns
    -------
    dict of int to Fit
        The best restart for each number of clusters, K.

    Examples
    --------
    >>> hugedcm.fit("study.yaml", inversion={"clusters": 2})[2].assignments.shape  # (subjects, K)
    (12, 2)
    """
    if cohort is not None and (moot := changes.keys() & {"data", "model", "simulation", "preset"}):
        raise InputError(f"'{min(moot)}' decides the cohort, so change it without giving one")
    with _reading(study, changes) as read:
        if not read.is_clustered:
            cause = "'single_subject' finds no clusters; use `hugedcm run` for it"
            raise InputError(f"{read.file}: {cause}")
        if cohort is None:
            cohort = cohort_of(read)
        elif _loaded(cohort).model.kind != read.kind:
            raise InputError(f"{read.file}: the cohort is of the model '{cohort.model.kind}'")
        else:
            read.check_cohort(cohort)
            check_model(read, cohort.model)
        check_people(read, cohort.traits)
        inversion = read.inversion
        fits = fit_all(cohort, read.recipe(), inversion.clusters, inversion.restarts)
    return _StudyFits(fits, inversion.seed, inversion.null_draws)


def predict(fits: Fits, cohort: Cohort) -> pd.DataFrame:
    """Assign new subjects under a fit, which is not changed.

    Parameters
    ----------
    fits : Fit or dict of int to Fit
        Of several, the one that the verdict describes is used.
    cohort : Cohort
        The new subjects, loaded under the same model.

    Returns
    -------
    DataFrame (subjects, K + 3)
        `participant_id`, `cluster`, `p_1` to `p_K`, and `no_cluster`, the probability of none.

    Examples
    --------
    >>> hugedcm.predict(fits, hugedcm.load("study.yaml", simulation={"seed": 1})).shape
    (12, 5)
    """
    with threadpool_limits(1):
        return pd.DataFrame(prediction_table(_chosen(fits), _loaded(cohort)))


def table(fits: Fits, name: str, cohort: Cohort | None = None) -> pd.DataFrame:
    """One of the workflow's tables, as a DataFrame.

    Parameters
    ----------
    fits : Fit or dict of int to Fit
        Of several, the one that the verdict describes is used.
    name : str
        `verdict`, `outliers`, `model_selection`, `assignments`, `clusters`, `differences`,
        `subjects`, `covariates` or `fit_quality`.
    cohort : Cohort, optional
        The one that was fitted. It gives known groups, and the data for `fit_quality`.

    Examples
    --------
    >>> list(hugedcm.table(fits, "assignments"))
    ['participant_id', 'cluster', 'p_1', 'p_2']
    """
    one, each = _chosen(fits), _each(fits)
    ids, known = one.participant_ids, _known_groups(one, cohort)
    makers: dict[str, Callable[[], Columns]] = {
        "verdict": lambda: results.verdict_table(_assessment(fits, whole=True).verdict),
        "outliers": lambda: results.outlier_table(ids, _assessment(fits).outliers),
        "model_selection": lambda: results.selection_table(each, known),
        "differences": lambda: results.difference_table(one.clustered, one.differences),
        "assignments": lambda: results.assignment_table(ids, one.assignments),
        "clusters": lambda: results.cluster_table(one.clustered, *one.cluster_intervals()),
        "subjects": lambda: results.subject_table(ids, one.model.names, one.means, one.sds),
        "covariates": lambda: _effects(one),
        "fit_quality": lambda: _quality(one, cohort),
    }
    return pd.DataFrame(_make(makers, name, "table"))


@styled()
def plot(fits: Fits, name: str = "network", cohort: Cohort | None = None) -> Figure:
    """One of the workflow's pictures, as a Matplotlib figure.

    Parameters
    ----------
    fits : Fit or dict of int to Fit
        Of several, the one that the verdict describes is used.
    name : str
        `network` (if the model has a diagram), `separation`, `evidence`, `assignments` or
        `clusters`.
    cohort : Cohort, optional
        The one that was fitted. It gives known groups, by which the assignments are sorted.

    Examples
    --------
    >>> hugedcm.plot(fits, "evidence").savefig("evidence.pdf")
    """
    one = _chosen(fits)
    known, names = _known_groups(one, cohort), one.clustered
    sizes = one.sizes.tolist()
    makers: dict[str, Callable[[], Figure]] = {
        "network": lambda: cluster_diagrams(one),
        "separation": lambda: _separation(_assessment(fits), one),
        "evidence": lambda: _evidence(_each(fits)),
        "assignments": lambda: plot_assignments(one.assignments, known, one.participant_ids),
        "clusters": lambda: plot_cluster_means(names, one.cluster_intervals(), sizes),
    }
    return _make(makers, name, "figure")


@contextmanager
def _reading(source: Source, changes: Mapping[str, Any]) -> Iterator[Study]:
    """The study, with its tables at hand. One thread, as in a job, makes the last digits agree."""
    with memory.holding() as store, threadpool_limits(1):
        given = store.take(source) if isinstance(source, Mapping) else Path(source).expanduser()
        yield read_study(given, store.take(changes))


def _each(fits: Fits) -> list[Fit]:
    return list(fits.values()) if isinstance(fits, Mapping) else [fits]


def _chosen(fits: Fits) -> Fit:
    """The fit that the verdict describes."""
    each = _each(fits)
    if not each or not all(isinstance(one, Fit) for one in each):
        raise InputError(f"a fit, or fits by K, are needed here, and not {type(fits).__name__}")
    if len(each) == 1:
        return each[0]
    if len({(one.participant_ids, one.scheme) for one in each}) > 1:
        raise InputError("fits by K must be of the same subjects, under the same scheme")
    clusters = _assessment(fits).verdict.clusters
    return next(one for one in each if one.restart.clusters == clusters)


def _assessment(fits: Fits, whole: bool = False) -> Assessment:
    if not isinstance(fits, _StudyFits):
        fits = _StudyFits(dict(enumerate(_each(fits))))
    return fits.assessment(whole)


def _separation(found: Assessment, one: Fit) -> Figure:
    return plot_separation(found.projection, is_outlier(found.outliers), one.participant_ids)


def _loaded(cohort: object) -> Cohort:
    if not isinstance(cohort, Cohort):
        raise InputError(f"a cohort from `load` is needed here, and not {type(cohort).__name__}")
    return cohort


def _make(makers: Mapping[str, Callable[[], _Made]], name: str, what: str) -> _Made:
    if name not in makers:
        raise InputError(f"there is no {what} '{name}'; {suggestion(name, makers)}")
    return makers[name]()


def _known_groups(one: Fit, cohort: Cohort | None) -> list[str | None]:
    if cohort is None:
        return [None] * len(one.participant_ids)
    is_alike = _loaded(cohort).ids == one.participant_ids and cohort.model.kind == one.model.kind
    if not is_alike or any(one.model.differences(cohort.model)):
        raise InputError("the cohort has other subjects or another model than the fit")
    return cohort.labels


def _effects(one: Fit) -> Columns:
    if not one.regressors:
        raise InputError("this fit has no covariates; set inversion.covariates")
    return results.effect_table(one)


def _quality(one: Fit, cohort: Cohort | None) -> Columns:
    if cohort is None:
        raise InputError("the table 'fit_quality' needs the cohort that was fitted")
    return results.quality_table(cohort, one.fitted)


def _evidence(each: list[Fit]) -> Figure:
    figure = new_figure(4, 3.2)
    draw_evidence(figure.subplots(), {one.restart.clusters: one.free_energy for one in each})
    return figure
