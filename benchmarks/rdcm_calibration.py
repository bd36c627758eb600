"""Regression DCM on real data: are its intervals honest, and its verdicts?

    python benchmarks/rdcm_calibration.py halves | false_alarms | gaps | power | cohorts | paired

Each writes the table of that name to results/rdcm/. Cohorts go through a study at its defaults, and
get the verdict that a user would. Every cohort has a seed of its own.
"""

import logging
import sys
import tempfile
import zlib
from functools import cache
from itertools import pairwise, product
from pathlib import Path

from measuring import REPOSITORY, SHARED  # isort: skip

import numpy as np
from scipy.signal import resample_poly
from scipy.special import ndtr
from sklearn.metrics import adjusted_rand_score

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.subjects import fit_each
from hugedcm.checks.verdicts import detection, fit_study, judged
from hugedcm.core.conventions import INTERVAL
from hugedcm.group.block_peb import fit_block_peb, predict_left_out
from hugedcm.group.comparison import CREDIBLE
from hugedcm.group.people import Persons
from hugedcm.huge.selection import assessor
from hugedcm.io.results import from_rows, write_result
from hugedcm.io.text.tables import read_table
from hugedcm.study.document import parse_study
from hugedcm.subgroups.block_regression import residuals_of
from hugedcm.subgroups.factors import Whitened

# The TR, the column of labels, and the small network of reference/rdcm/separability.tsv.
COHORTS = {
    "mouse_opto": (1.0, "state", "mPFC M2 SS V1 NAc DG"),
    "song_rest_task": (1.0, "state", "Yeo01 Yeo02 Yeo05 Yeo07 Yeo12 Yeo16"),
    "stroke": (3.0, "group", "PreCG_L SMA_L PoCG_L PreCG_R SMA_R PoCG_R"),
    "cni_adhd": (2.5, "group", "SFGmed_L SFGmed_R PCG_L PCG_R ANG_L ANG_R PCUN_L PCUN_R"),
}
SUBJECTS, NULL_COHORTS, GAPPED_COHORTS, PLANTED_COHORTS = 60, 17, 5, 48
MADE_UP_COVARIATES = 40
ACCURACIES = (0.0, 0.9, 0.95, 0.98, 0.995, 1.0)


@cache
def recorded(name):
    """The regions, and each run's series and label."""
    people = read_table(SHARED / "data" / name / "participants.tsv")
    files = (
        SHARED / "data" / name / "timeseries" / f"{i}.tsv" for i in people.text("participant_id")
    )
    tables = [read_table(file) for file in files]
    series = [table.numbers(table.columns) for table in tables]
    return tables[0].columns, series, people.text(COHORTS[name][1])


def study_of(runs, trs, **keys):
    """The study and cohort of these series (scans, regions), as if they were a user's files."""
    with tempfile.TemporaryDirectory() as folder:
        for number, run in enumerate(runs):
            np.save(Path(folder, f"s{number}.npy"), run)
        people = {"participant_id": [f"s{n}" for n in range(len(runs))]}
        write_result(Path(folder, "people.tsv"), people | {"tr": np.resize(trs, len(runs))}, None)
        data = {
            "participants": "people.tsv",
            "timeseries": "{participant_id}.npy",
            "tr_column": "tr",
        }
        study = parse_study({"name": "drawn", "subject_model": "rdcm", "data": data} | keys)
        return study, cohort_of(study.at(Path(folder, "study.yaml")))


def networks(name):
    regions, series, _ = recorded(name)
    small = [regions.index(one) for one in COHORTS[name][2].split()]
    return [run[:, small] for run in series], series


def halves():
    """How often a connection's estimates from the two halves of a run agree within their SDs."""
    for name, (tr, *_) in COHORTS.items():
        for runs in networks(name):
            parts = [
                half for run in runs[:: 1 + len(runs) // 100] for half in np.array_split(run, 2)
            ]
            row = {"cohort": name, "regions": runs[0].shape[1], "runs": len(parts) // 2}
            for preset in "default", "toolbox":
                study, cohort = study_of(parts, tr, preset=preset)
                level = fit_each(cohort, study.single_subject)
                gap = np.abs(level.fits.mean[::2] - level.fits.mean[1::2])
                agrees = gap <= INTERVAL * np.hypot(level.sds[::2], level.sds[1::2])
                is_self = np.eye(row["regions"], dtype=bool).ravel()
                row |= {preset: agrees.mean(), f"{preset}_self": agrees[:, is_self].mean()}
                # Intervals that are the prior's agree for nothing.
                left = np.median(level.sds**2 / level.prior_covariance)
                row[f"{preset}_prior_variance_left"] = left
            yield row


def drawn(source, regions, *seed):
    """Without known subgroups: children at random, or the halves of adults' resting runs."""
    random = np.random.default_rng(zlib.crc32(repr((source, regions, *seed)).encode()))
    _, series, labels = recorded(source)
    if source == "song_rest_task":
        resting = (run for run, state in zip(series, labels, strict=True) if state == "rest")
        series = [half for run in resting for half in np.array_split(run, 2)]
    columns = random.permutation(series[0].shape[1])[:regions]
    return [series[n][:, columns] for n in random.permutation(len(series))[:SUBJECTS]], random


def verdict_on(study, cohort):
    fits = fit_study(cohort, study)
    return judged(cohort, fits, 0, study.inversion.null_draws), fits


def false_alarms():
    """In mixed cohorts, every other subject is resampled to twice the TR, or cut to half."""
    sources = [("cni_adhd", 6), ("cni_adhd", 28), ("song_rest_task", 6)]
    for source, regions in sources:
        tr, count = COHORTS[source][0], NULL_COHORTS if source == "cni_adhd" else 6
        for mixture in "none", "TR", "length":
            rows = []
            for draw in range(count):
                runs, _ = drawn(source, regions, mixture, draw)
                if mixture == "TR":
                    runs[::2] = [resample_poly(run - run.mean(axis=0), 1, 2) for run in runs[::2]]
                elif mixture == "length":
                    runs[::2] = [run[: len(run) // 2] for run in runs[::2]]
                rows.append(verdict_on(*study_of(runs, [2 * tr if mixture == "TR" else tr, tr]))[0])
            yield {"cohort": source, "regions": regions, "mixed": mixture} | detection(rows)


def gaps():
    """Every other child lacks most of ten regions (a cut field of view), or 15% of its scans."""
    for mixture in "missing", "censored":
        rows = []
        for draw in range(GAPPED_COHORTS):
            runs, random = drawn("cni_adhd", 28, mixture, draw)
            for run in runs[::2]:
                if mixture == "missing":
                    run[:, 18 + np.flatnonzero(random.random(10) < 0.7)] = np.nan
                else:
                    run[random.random(len(run)) < 0.15] = np.nan
            rows.append(verdict_on(*study_of(runs, COHORTS["cni_adhd"][0]))[0])
        yield {"cohort": "cni_adhd", "regions": 28, "mixed": mixture} | detection(rows)


def planted(run, gains):
    """Real series, to which further connections add `gains` times the sources' last values."""
    series = (run - run.mean(axis=0)) / run.std(axis=0)
    for scan in range(1, len(series)):
        series[scan] += gains @ series[scan - 1]
    return series


def accuracy(scores, groups):
    """That of the best threshold, were the scores Gaussian. It is steadier than a count."""
    one, other = scores[groups], scores[~groups]
    return ndtr((one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2) / 2)


def classifiers(cohort, twins, groups):
    """How accurate one is that is trained on the other subjects' true groups, and one that is
    given the planted difference itself, from the same subjects without it.
    """
    model, priors = cohort.model, cohort.model.priors(cohort, "default")
    subjects, constant = model.subjects(cohort, priors), np.ones((len(groups), 1))
    present = subjects.prior.present
    trained = predict_left_out(subjects, constant, present, groups[:, None] * 1.0).mean[:, 0]
    both = type(subjects)([*subjects.likelihoods, *model.gaussians(twins)], subjects.prior)
    values = Whitened.of(
        residuals_of(both, np.ones((len(both), 1))).standardised, present
    ).directions
    own, shifts = values[: len(groups)], values[: len(groups)][groups] - values[len(groups) :]
    # No subject is judged by its own shift, which has its noise in it.
    directions = np.tile(shifts.sum(axis=0), (len(groups), 1))
    directions[groups] -= shifts
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return accuracy(trained, groups), accuracy(np.vecdot(own, directions), groups)


def power():
    """Half of the children get two further connections, or as many as there are regions."""
    tr, groups = COHORTS["cni_adhd"][0], np.arange(SUBJECTS) % 2 == 0
    for regions in 6, 28:
        rows = []
        for draw in range(PLANTED_COHORTS):
            runs, random = drawn("cni_adhd", regions, "planted", draw)
            count, gains = (2, regions)[draw % 2], np.zeros((regions, regions))
            places = random.choice(np.flatnonzero(1 - np.eye(regions)), count, replace=False)
            gains.flat[places] = random.choice([-1, 1], count) * random.uniform(0.4, 1) / count**0.5
            twins = study_of(runs[::2], tr)[1]
            runs[::2] = [planted(run, gains) for run in runs[::2]]
            study, cohort = study_of(runs, tr)
            row, fits = verdict_on(study, cohort)
            row["ari"] = adjusted_rand_score(groups, fits[row["K"]].labels)
            rows.append(
                row
                | dict(zip(("trained", "told"), classifiers(cohort, twins, groups), strict=True))
            )
        for classifier in "trained", "told":
            for low, high in [*pairwise(ACCURACIES), (0.98, 1.0)]:
                if own := [row for row in rows if low < row[classifier] <= high]:
                    found = [row["ari"] for row in own if row["answer"] == "subgroups"]
                    about = {"regions": regions, "classifier": classifier, "from": low, "to": high}
                    yield (
                        about | detection(own) | {"median_ari": np.median(found) if found else None}
                    )


def cohorts():
    """The verdict on each real cohort, and its clusters against the labels."""
    for name, (tr, *_) in COHORTS.items():
        labels = recorded(name)[2]
        for runs in networks(name):
            study, cohort = study_of(runs, tr)
            fits = fit_study(cohort, study)
            verdict = assessor(list(fits.values())).verdict()
            yield {
                "cohort": name,
                "regions": runs[0].shape[1],
                "answer": verdict.answer,
                "K": verdict.clusters,
                "log_bayes_factor": verdict.log_bayes_factor,
                "p_value": verdict.p_value,
                "outliers": int(fits[1].outlying.sum()),
                "ari": adjusted_rand_score(labels, fits[verdict.clusters].labels),
                "ari_K2": adjusted_rand_score(labels, fits[2].labels),
            }


def paired():
    """PEB and prediction on repeated runs, of made-up covariates and of the real state."""
    for name, column in ("song_rest_task", "person"), ("mouse_opto", "animal"):
        cohort = study_of(networks(name)[0 if name == "mouse_opto" else 1], COHORTS[name][0])[1]
        subjects = cohort.model.subjects(cohort, cohort.model.priors(cohort, "default"))
        people = read_table(SHARED / "data" / name / "participants.tsv").text(column)
        persons, state = Persons.of(people, len(people)), np.unique_inverse(recorded(name)[2])[1]
        random = np.random.default_rng(zlib.crc32(name.encode()))
        made_up = random.normal(size=(2, MADE_UP_COVARIATES, len(people)))
        kinds = {
            "of people": made_up[0][:, persons.person],
            "of runs": made_up[1],
            "state": [state],
        }
        for (kind, covariates), pairing in product(kinds.items(), (persons, None)):
            effects, predicted = np.array([tested(subjects, one, pairing) for one in covariates]).T
            yield {
                "cohort": name,
                "regions": len(cohort.model.regions),
                "covariate": kind,
                "paired": pairing is not None,
                "covariates": len(covariates),
                "with_effects": np.count_nonzero(effects),
                "most_effects": effects.max(),
                "predicted": predicted.sum(),
            }


def tested(subjects, covariate, persons):
    """How many of a covariate's effects are credible, and whether it is predicted at p <= 0.05."""
    design = np.column_stack([np.ones(len(covariate)), covariate - covariate.mean()])
    peb = fit_block_peb(subjects, design, np.array([False, True]), persons)
    given = subjects, design[:, :1], subjects.prior.present, design[:, 1:]
    p_value = predict_left_out(*given, persons=persons).p_value
    return (peb.effects.probability[1] > CREDIBLE).sum(), p_value <= 0.05


TABLES = halves, false_alarms, gaps, power, cohorts, paired

if __name__ == "__main__":
    logging.getLogger("hugedcm").setLevel(logging.ERROR)
    for table in sys.argv[1:]:
        rows = []
        for row in {f.__name__: f for f in TABLES}[table]():
            rows.append({k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()})
            print(*rows[-1].values(), sep="\t", flush=True)
        note = "subgroups are simulated, in real series" if table == "power" else None
        write_result(REPOSITORY / "results" / "rdcm" / f"{table}.tsv", from_rows(rows), note)
