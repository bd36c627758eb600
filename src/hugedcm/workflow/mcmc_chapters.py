"""A study's MCMC results: which files they are, and what its report says of them."""

from pathlib import Path

from hugedcm.io.tables import read_table
from hugedcm.study.document import Study
from hugedcm.workflow.report.blocks import Chapter, Picture

FIGURES = {
    "assignments": "The share of draws in which each subject was in each cluster.",
    "clusters": "The cluster means, with central 95% intervals of the draws.",
}


def inputs(study: Study) -> list[str]:
    files = ["diagnostics.tsv", *(f"{name}.png" for name in FIGURES)]
    return [
        f"mcmc/K{k}/{file}" for k in (study.mcmc.clusters if study.mcmc else ()) for file in files
    ]


def chapters(study: Study, folder: Path) -> list[Chapter]:
    return [
        _chapter(k, folder / "mcmc" / f"K{k}") for k in (study.mcmc.clusters if study.mcmc else ())
    ]


def _chapter(clusters: int, folder: Path) -> Chapter:
    table = read_table(folder / "diagnostics.tsv")
    columns = ["chains", "sweeps", "converged", "largest_psrf", "smallest_ess"]
    chains, sweeps, converged, psrf, ess = table.numbers(
        columns, allow_missing=True, allow_infinite=True
    )[0]
    verdict = (
        "They agree" if converged else "They have NOT converged, so do not rely on these pictures"
    )
    text = (
        f"The same model was sampled with {chains:.0f} Markov chains of {sweeps:.0f} sweeps. "
        f"{verdict}: over the cluster means, the largest scale reduction factor is {psrf:.2f} "
        f"(it should be below 1.1) and the smallest effective sample size is {ess:.0f}."
    )
    pictures = [Picture(folder / f"{name}.png", caption) for name, caption in FIGURES.items()]
    return Chapter(f"A check by sampling, K = {clusters}", [text, *pictures])
