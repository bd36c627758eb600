"""A study's MCMC results: which files they are, and what its report says of them."""

from pathlib import Path

from hugedcm.core.chapters import Chapter, Picture
from hugedcm.io.text.tables import read_table
from hugedcm.study.document import Study

FIGURES = {
    "assignments": "The share of draws in which each subject was in each cluster.",
    "clusters": "The cluster means, with central 95% intervals of the draws.",
}
_OTHER_MIXTURE = (
    "The mixture of Yao et al. (2018), which unlike that above has a covariance for each cluster "
    "and no continuous traits or outliers,"
)


def inputs(study: Study) -> list[str]:
    files = ["diagnostics.tsv", *(f"{name}.png" for name in FIGURES)]
    return [f"mcmc/K{k}/{file}" for k in _sampled(study) for file in files]


def chapters(study: Study, folder: Path) -> list[Chapter]:
    model = _OTHER_MIXTURE if study.scheme == "collapsed" else "The same model"
    return [_chapter(k, folder / "mcmc" / f"K{k}", model) for k in _sampled(study)]


def _sampled(study: Study) -> list[int]:
    return study.mcmc.clusters if study.mcmc else []


def _chapter(clusters: int, folder: Path, model: str) -> Chapter:
    from hugedcm.sampling.diagnostics import LARGEST_PSRF  # The Snakefile can spare SciPy.

    table = read_table(folder / "diagnostics.tsv")
    columns = ["chains", "sweeps", "converged", "smallest_ess"]
    columns += ["largest_psrf", "log_likelihood_psrf"]
    (row,) = table.numbers(columns, allow_missing=True, allow_infinite=True)
    chains, sweeps, converged, ess, of_means, of_likelihood = row
    verdict = (
        "They agree" if converged else "They have NOT converged, so do not rely on these pictures"
    )
    text = (
        f"{model} was sampled with {chains:.0f} Markov chains of {sweeps:.0f} sweeps. "
        f"{verdict}. The scale reduction factor, which should be below {LARGEST_PSRF}, is at most "
        f"{of_means:.3f} for the cluster means and {of_likelihood:.3f} for the log likelihood. "
        f"The smallest effective sample size of a cluster mean is {ess:.0f}."
    )
    pictures = [Picture(folder / f"{name}.png", caption) for name, caption in FIGURES.items()]
    return Chapter(f"A check by sampling, K = {clusters}", [text, *pictures])
