"""The jobs that run Markov chains and pool them."""

import hashlib
import json
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from hugedcm.analysis.selection import write_subjects
from hugedcm.core.errors import InputError
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.fit import JointFit
from hugedcm.huge.priors import in_prior_order
from hugedcm.io import results
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.sampling.chain import Chain, ChainSettings
from hugedcm.sampling.pooling import pool

logger = logging.getLogger(__name__)

SECONDS_BETWEEN_CHECKPOINTS = 10.0
SWEEPS_AT_ONCE = 20


def run_chain(
    cohort_file: Path, shared_file: Path, settings: str, clusters: int, number: int, output: Path
) -> None:
    """Run a chain to its end, from its checkpoint if it has one of the same inputs and settings."""
    cohort, shared = load_stored_cohort(cohort_file), load_fit(shared_file)
    assert isinstance(shared, JointFit)
    prior, start, model = shared.prior, shared.posterior.subjects, cohort.model
    quick = model.likelihood(cohort).for_sampling(start.noise_precision)
    likelihood = in_prior_order(quick, model, prior)
    origin = hashlib.sha256(cohort_file.read_bytes() + shared_file.read_bytes() + settings.encode())
    header = {"origin": origin.hexdigest(), "parameters": prior.parameters}

    # Snakemake deletes the outputs of a killed job, so the checkpoint is not one of them.
    checkpoint = output.with_suffix(".checkpoint.npz")
    chain = _resumed(checkpoint, origin.hexdigest()) or Chain.start(
        likelihood, prior, start, ChainSettings(clusters, **json.loads(settings)), number
    )
    saved = time.monotonic()
    while chain.remaining:
        chain.advance(likelihood, prior, SWEEPS_AT_ONCE)
        if time.monotonic() - saved > SECONDS_BETWEEN_CHECKPOINTS:
            save_archive(checkpoint, "chain", header, chain.to_arrays())
            logger.info("sweep %d of %d", chain.done, chain.done + chain.remaining)
            saved = time.monotonic()
    save_archive(output, "chain", header, chain.to_arrays())
    checkpoint.unlink(missing_ok=True)


def _resumed(checkpoint: Path, origin: str) -> Chain | None:
    if not checkpoint.exists():
        return None
    try:
        header, arrays = load_archive(checkpoint, "chain")
    except InputError as error:
        logger.warning("%s; the chain starts again", error)
        return None
    if header["origin"] != origin:
        logger.info("the checkpoint is of other data or settings; the chain starts again")
        return None
    chain = Chain.from_arrays(arrays)
    logger.info("resuming at sweep %d", chain.done)
    return chain


def pool_chains(
    cohort_file: Path, chain_files: Sequence[Path], folder: Path, note: str | None
) -> None:
    """Write the tables that a variational fit has, from the draws, and the diagnostics."""
    cohort = load_stored_cohort(cohort_file)
    stored = [load_archive(path, "chain") for path in chain_files]
    names, chains = stored[0][0]["parameters"], [Chain.from_arrays(arrays) for _, arrays in stored]
    pooled = pool(chains)
    order = [names.index(name) for name in cohort.model.names]
    write_subjects(cohort, pooled.subject_mean[:, order], pooled.subject_sd[:, order], folder, note)
    assignments = results.assignment_table(cohort.ids, pooled.assignments)
    results.write_result(folder / "assignments.tsv", assignments, note)
    clusters = results.cluster_table(names, *pooled.cluster_intervals)
    mixing = {"psrf": pooled.cluster_psrf.ravel(), "ess": pooled.cluster_ess.ravel()}
    results.write_result(folder / "clusters.tsv", clusters | mixing, note)

    settings, labels = chains[0].settings, pooled.assignments.argmax(axis=1)
    summary = {
        "K": settings.clusters,
        "chains": len(chains),
        "warmup": settings.warmup,
        "sweeps": settings.sweeps,
        "largest_psrf": pooled.cluster_psrf.max(),
        "log_likelihood_psrf": pooled.log_likelihood_psrf,
        "smallest_ess": pooled.cluster_ess.min(),
        "converged": pooled.converged,
        "balanced_purity": balanced_purity(labels, cohort.labels, settings.clusters),
    }
    results.write_result(folder / "diagnostics.tsv", results.from_rows([summary]), note)
    if not pooled.converged:
        advice = "the chains have not converged (largest PSRF %.2f); raise mcmc.sweeps"
        logger.warning(advice, pooled.worst_psrf)
