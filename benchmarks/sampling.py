"""MCMC on the two-region cohort, beside as many scalar integrations as its sweeps make."""

from measuring import reference, scalar_works, show, timed

# isort: split
from functools import partial

from hugedcm.analysis.inversion import inverter_for
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.sampling.chain import Chain, ChainSettings
from hugedcm.sampling.pooling import pool

SETTINGS = ChainSettings(clusters=2, warmup=100, sweeps=400)
INTEGRATIONS_PER_SWEEP = 2  # For each subject.

if __name__ == "__main__":
    study, cohort = reference("two_region", inversion={"shared_starts": 1})
    inverter = inverter_for(cohort, study.recipe())
    prior, start = inverter.prior, inverter.fit_shared().state.subjects
    likelihood = FmriLikelihood(cohort, rough=True)
    chains = [Chain.start(likelihood, prior, start, SETTINGS, number) for number in range(4)]
    warmup = sum(
        timed(lambda c=c: c.advance(likelihood, prior, SETTINGS.warmup))[0] for c in chains
    )
    baseline, sampling, integration = scalar_works(cohort, start.mean) * 200, 0.0, 0.0
    for chain in chains:  # In turns, so that the machine's slow spells hit both alike.
        sampling += timed(partial(chain.advance, likelihood, prior))[0]
        integration += timed(lambda: [work() for work in baseline])[0] / len(baseline)

    sweep = sampling / len(chains) / SETTINGS.sweeps
    scalar = INTEGRATIONS_PER_SWEEP * len(cohort.subjects) * integration / len(chains)
    pooled = pool(chains)
    show("One sweep", f"{sweep * 1e3:.2f} ms, {scalar / sweep:.1f} x")
    rate = pooled.cluster_ess.min() / (warmup + sampling)
    show("Effective samples a second, worst cluster mean, with warm-up", f"{rate:.0f}")
    show("Largest PSRF", f"{pooled.cluster_psrf.max():.3f}")
