"""A methods paragraph from what was actually run, with its references and settings."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hugedcm.core.chapters import Chapter, Listing
from hugedcm.core.parameters import kind_of
from hugedcm.core.wording import counted, listed, span
from hugedcm.report.sources import ReportSources
from hugedcm.study.document import Study
from hugedcm.study.inversion import Inversion

REFERENCES = {
    "Besag and Clifford 1991": "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. "
    "Biometrika 78, 301-304.",
    "Friston et al. 2003": "Friston KJ, Harrison L, Penny WD (2003). Dynamic causal modelling. "
    "NeuroImage 19, 1273-1302.",
    "Friston et al. 2007": "Friston KJ, Mattout J, Trujillo-Barreto N, Ashburner J, Penny WD "
    "(2007). Variational free energy and the Laplace approximation. NeuroImage 34, 220-234.",
    "Friston et al. 2016": "Friston KJ, Litvak V, Oswal A, Razi A, Stephan KE, van Wijk BCM, "
    "Ziegler G, Zeidman P (2016). Bayesian model reduction and empirical Bayes for group (DCM) "
    "studies. NeuroImage 128, 413-431.",
    "Kass and Raftery 1995": "Kass RE, Raftery AE (1995). Bayes factors. Journal of the American "
    "Statistical Association 90, 773-795.",
    "Lomakina et al. 2015": "Lomakina EI, Paliwal S, Diaconescu AO, Brodersen KH, Aponte EA, "
    "Buhmann JM, Stephan KE (2015). Inversion of hierarchical Bayesian models using Gaussian "
    "processes. NeuroImage. doi:10.1016/j.neuroimage.2015.05.084",
    "Yao et al. 2018": "Yao Y, Raman SS, Schiek M, Leff A, Frässle S, Stephan KE (2018). "
    "Variational Bayesian inversion for hierarchical unsupervised generative embedding (HUGE). "
    "NeuroImage. doi:10.1016/j.neuroimage.2018.06.073",
}
_STARTS = {
    "search": "from a k-means split of the one-cluster fit, followed by split, merge and "
    "reassignment moves",
    "collapsed": "each a random partition set against a search over splits and continuous traits",
    "kmeans": "from a k-means split of the one-cluster fit",
    "random": "from random values",
}
_PRIORS = {
    "concentration": "Dirichlet count for each cluster, alpha_0",
    "cluster_mean": "Expected cluster mean, m_0",
    "cluster_variance": "Expected variance within a cluster",
    "cluster_strength": "Strength of the prior on cluster means, tau_0",
    "degrees_of_freedom": "Degrees of freedom of the cluster covariance, nu_0",
    "effect_variance": "Variance of a covariate's effect, per SD",
    "fixed_mean": "Prior mean of parameters that are not clustered",
    "fixed_variance": "Their prior variance",
    "noise_shape": "Shape of the noise precision's prior, a_0",
    "median_noise_rate": "Its rate, b_0 (median)",
}


def methods(found: ReportSources) -> list[Chapter]:
    """The paragraph with the references that it cites, and the table of settings."""
    is_clustered, steps = found.study.is_clustered, [found.text.methods]
    if found.rests_on_own_fits:
        steps += _single_subjects(found)
    text = " ".join([*steps, *(_clustering(found) if is_clustered else ())])
    if found.study.group:
        text += " Group effects were estimated by parametric empirical Bayes (Friston et al. 2016)."
        if found.study.group.persons(found.cohort.traits).are_repeated:
            text += " Each person had a random offset, which their recordings shared."
    known = sorted({**REFERENCES, **found.text.references}.items())
    cited = [[entry] for key, entry in known if key in text]
    caption = "Every setting, and a checksum of each input file, is in study.resolved.yaml."
    return [
        Chapter("Methods", [text, Listing(["References"], cited)]),
        Chapter("Settings", [Listing(["Setting", "Value"], list(_settings(found)), caption)]),
    ]


def _clustering(found: ReportSources) -> Iterator[str]:
    study, inversion = found.study, found.study.inversion
    scheme = {
        "published": "the published update equations",
        "ascent": "the published updates modified so that they ascend the free energy",
        "collapsed": "the linearised subjects integrated out, and one covariance of a learnt scale "
        "for all clusters",
    }[study.scheme]
    priors = (
        "the priors of that paper" if study.preset == "paper" else "the software's default priors"
    )
    changed = study.priors.model_dump(exclude_none=True)
    is_two_stage, what = found.cohort.model.is_two_stage, found.text.estimates
    how = (
        f"Subjects' likelihoods were taken as Gaussian, and their {what} clustered as in"
        if is_two_stage
        else f"Subjects' {what} and the clusters were estimated together by"
    )
    yield (
        f"{how} hierarchical unsupervised generative embedding (HUGE; Yao et al. 2018) in "
        f"{software(found.record)}, by variational Bayes with {scheme}, under {priors}"
        f"{f' except for {listed(changed)}' * bool(changed)}."
    )
    if found.cohort.model.is_in_blocks:
        yield (
            "Clusters were sought among the subjects' scores on up to four principal components "
            "and two sparse factors of their whitened residuals. Differences in single parameters "
            "had a spike-and-slab prior, whose share and size were learnt."
        )
    yield from regression(inversion)
    if inversion.unclustered:
        yield f"{listed(inversion.unclustered)} kept a fixed prior and did not shape the clusters."
    start, starts = (study.recipe()["settings"][key] for key in ("start", "shared_starts"))
    if start != "random" and not is_two_stage:
        best_of = f", as the best of {starts:,} starts" * (starts > 1)
        yield f"One cluster was fitted{' first' * (inversion.clusters[-1] > 1)}{best_of}."
    yield from restarts(study)
    yield from verdict_rule(study)


def regression(inversion: Inversion) -> Iterator[str]:
    if inversion.covariates:
        how = "shared by all clusters" if inversion.covariate_effects == "shared" else "per cluster"
        yield f"Parameters were regressed on {listed(inversion.covariates)}, with weights {how}."


def restarts(study: Study) -> Iterator[str]:
    inversion, start = study.inversion, study.recipe()["settings"]["start"]
    if restarted := [count for count in inversion.clusters if count > 1 or start == "random"]:
        how = _STARTS["collapsed" if study.scheme == "collapsed" else start]
        yield (
            f"We fitted K = {listed(restarted, most=50)} with "
            f"{counted(inversion.restarts, 'restart')}{' each' * (len(restarted) > 1)}, "
            f"{how} (seed {inversion.seed}). We kept the restart with the highest free "
            "energy, preferring those that converged."
        )


def verdict_rule(study: Study) -> Iterator[str]:
    inversion = study.inversion
    if study.scheme == "collapsed":
        sampled = "Assignment probabilities" + " and intervals" * (
            not study.model_type.is_in_blocks
        )
        yield f"Outlying subjects were set aside. {sampled} come from Gibbs sampling."
    if inversion.clusters[0] == 1 < inversion.clusters[-1]:
        chance = (
            f", and p was at most 0.05 against up to {inversion.null_draws:,} cohorts simulated "
            "without subgroups (Besag and Clifford 1991)"
        )
        yield (
            "We report subgroups only if they beat both one Gaussian group and a continuum by a "
            f"log Bayes factor of 3 (Kass and Raftery 1995){chance * bool(inversion.null_draws)}."
        )


def _single_subjects(found: ReportSources) -> Iterator[str]:
    settings = found.study.single_subject
    search = ", with a Gaussian-process search for other modes (Lomakina et al. 2015)"
    how = found.text.fitted_by or "variational Laplace (Friston et al. 2007)"
    changes = settings.mean, settings.variance, settings.noise_mean, settings.noise_variance
    is_changed = any(one is not None for one in changes)
    yield (
        f"Each subject was fitted alone in {software(found.record)}, by {how}"
        f"{search * (settings.optimiser == 'gpo')}, under "
        f"{found.text.subject_priors}{', changed as the settings say' * is_changed}."
    )


def software(record: Mapping[str, Any]) -> str:
    return f"hugedcm {record['versions']['hugedcm']}"


def _settings(found: ReportSources) -> Iterator[Sequence[str]]:
    study = found.study
    yield from (["subject_model", study.kind], ["preset", study.preset], *found.text.settings)
    if excluded := study.data.exclude:
        yield ["data.exclude", listed(excluded)]
    if study.is_clustered:
        used = ["scheme", "seed"] if found.cohort.model.is_two_stage else study.recipe()["settings"]
        yield from ([f"inversion.{key}", _plain(study.recipe()["settings"][key])] for key in used)
        yield ["inversion.null_draws", _plain(study.inversion.null_draws)]
        for key, value in found.record["priors"].items():
            shown = _by_kind(value) if isinstance(value, Mapping) else _plain(value)
            yield from [[_PRIORS.get(key, key), shown]] * bool(shown)
    if found.rests_on_own_fits:
        for key, value in study.single_subject.model_dump(exclude_none=True).items():
            yield [f"single_subject.{key}", _plain(value)]
    yield ["Software", ", ".join(f"{name} {one}" for name, one in found.record["versions"].items())]


def _by_kind(values: Mapping[str, float]) -> str:
    kinds: dict[str, list[float]] = {}
    for name, value in values.items():
        kinds.setdefault(kind_of(name), []).append(float(f"{value:.3g}"))
    return "; ".join(f"{name}: {span(own)}" for name, own in kinds.items())


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
