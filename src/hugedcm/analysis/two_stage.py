"""The jobs that read SPM's estimates, cluster them and write the tables."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.analysis.estimate_files import CLUSTERINGS, ESTIMATES, READING_WARNINGS
from hugedcm.analysis.recording import named, write_record
from hugedcm.analysis.selection import write_assessment
from hugedcm.core.arrays import Array
from hugedcm.core.notices import noticing
from hugedcm.huge.fit import Restart
from hugedcm.io import results
from hugedcm.io.atomic import write_text
from hugedcm.io.stored.clusterings import save_clusterings
from hugedcm.models.posteriors.keys import PLAIN_KEYS, SECTION_KEYS
from hugedcm.models.posteriors.problem import Problem, cluster_intervals
from hugedcm.models.posteriors.reading import load_posteriors, read_posteriors, save_posteriors
from hugedcm.study.document import Study
from hugedcm.subgroups.finding import WITHIN_SHARE, Clustering, cluster, subject_posteriors
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.subgroups.scaling import Expectations

logger = logging.getLogger(__name__)


def read_estimates(study: Study, folder: Path) -> None:
    with noticing() as notices:
        posteriors = read_posteriors(study.data, study.file)
    save_posteriors(folder / ESTIMATES, posteriors)
    write_text(folder / READING_WARNINGS, "".join(f"{text}\n" for text in notices.brief()))


def cluster_estimates(study: Study, manifests: Sequence[Path], folder: Path) -> None:
    """Fit every K, give the verdict, and write down what was done."""
    problem, inversion = Problem(study, load_posteriors(folder / ESTIMATES)), study.inversion
    subjects, expected = problem.gaussians()
    with noticing() as notices:
        fits, assessor = cluster(
            subjects, expected, inversion.clusters, inversion.restarts, inversion.seed
        )
        logger.info("giving the verdict")
        found = assessor.assess(inversion.null_draws)
        for count, fit in fits.items():
            if not fit.candidate.converged:
                logger.warning(
                    "K = %d: no restart converged, so its results are provisional", count
                )
    save_clusterings(folder / CLUSTERINGS, fits)
    write_assessment(found, problem.posteriors.participant_ids, folder, study.remark)

    assert assessor.known_outliers is not None
    tables = _comparison_tables(fits, problem.posteriors.labels)
    for count, fit in fits.items():
        own = _fit_tables(problem, fit, subjects, assessor.known_outliers)
        tables |= {f"K{count}/{name}": table for name, table in own.items()}
        (folder / f"K{count}" / "covariates.tsv").unlink(missing_ok=True)  # Of an earlier fit.
    for name, table in tables.items():
        results.write_result(folder / f"{name}.tsv", table, study.remark)
    earlier = (folder / READING_WARNINGS).read_text(encoding="utf-8")
    write_text(folder / "warnings.txt", earlier + "".join(f"{text}\n" for text in notices.brief()))
    _record(problem, expected, manifests, folder / "study.resolved.yaml")


def _comparison_tables(
    fits: Mapping[int, Clustering], known: Sequence[str | None]
) -> dict[str, results.Columns]:
    each = fits.values()
    kept = [
        int(np.abs(one.restarts[:, 0] - one.candidate.free_energy).argmin()) + 1 for one in each
    ]
    restarts = [
        Restart(count, number, free_energy, int(iterations), bool(converged))
        for count, one in fits.items()
        for number, (free_energy, iterations, converged) in enumerate(
            one.restarts.tolist(), start=1
        )
    ]
    return {
        "model_selection": results.candidate_table(
            [one.candidate for one in each], [one.labels for one in each], kept, known
        ),
        "restarts": results.restart_table(restarts),
    }


def _fit_tables(
    problem: Problem, fit: Clustering, subjects: GaussianSubjects, outliers: Array
) -> dict[str, results.Columns]:
    ids, names, summary = problem.posteriors.participant_ids, problem.names, fit.summary
    means, sds = subject_posteriors(subjects, summary, is_outlier(outliers))
    tables = {
        "assignments": results.assignment_table(ids, summary.assignments),
        "subjects": results.subject_table(ids, names, means, sds),
        "clusters": results.cluster_table(names, *cluster_intervals(summary)),
        "differences": results.difference_table(names, summary.differences),
    }
    if problem.regressors:
        tables["covariates"] = problem.effect_table(summary)
    return tables


def _record(
    problem: Problem, expected: Expectations, manifests: Sequence[Path], output: Path
) -> None:
    study, names = problem.study, problem.names
    given = study.model_dump(mode="json")
    resolved = {key: given[key] for key in PLAIN_KEYS}
    resolved |= {name: {key: given[name][key] for key in own} for name, own in SECTION_KEYS.items()}
    resolved["inversion"]["scheme"] = study.scheme
    priors = {
        "concentration": expected.concentration,
        "cluster_mean": named(names, expected.mean),
        "cluster_variance": named(names, expected.variance),
        "cluster_strength": study.priors.cluster_strength or WITHIN_SHARE,
        "degrees_of_freedom": float(expected.dof),
    }
    if problem.regressors:
        priors["effect_variance"] = named(names, expected.effect_variance)
    others = [name for name in problem.posteriors.names if name not in problem.kinds]
    parameters = {"clustered": names, "marginalised": others}
    record = {"study": resolved, "parameters": parameters, "priors": priors}
    write_record(record, study, manifests, output)
