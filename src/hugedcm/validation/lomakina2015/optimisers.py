"""Three ways to maximise nine models' log joints, and Laplace's evidence beside a sampler's."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hugedcm.analysis.subjects import fit_under, subject_prior
from hugedcm.checks.verdicts import Row
from hugedcm.core.cohort import Cohort
from hugedcm.core.likelihood import Likelihood
from hugedcm.models.hgf.model import HgfModel
from hugedcm.models.hgf.variants import PAPER_VARIANTS
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.study.subjects import SingleSubject
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.gpo import fit_gpo
from hugedcm.subject.laplace import climb, fit_laplace
from hugedcm.subject.priors import SubjectPrior
from hugedcm.validation.lomakina2015.settings import HgfValidation

logger = logging.getLogger(__name__)


CHAINS, TEMPERATURES = 4, 12
REPEATED_VARIANT = "1"  # That of Figure 9.
EVIDENCE_VARIANTS = ("1", "3", "4", "7")  # 3 ends most often at the edge of valid parameters.
ONLY = np.arange(1)


@dataclass(frozen=True)
class _OnePerson:
    """One person under one variant. Each method gives its fit, and what else it has to tell."""

    likelihood: Likelihood
    prior: SubjectPrior
    fitting: SingleSubject
    settings: HgfValidation

    @classmethod
    def of(
        cls,
        cohort: Cohort[HgfModel],
        n: int,
        variant: str,
        fitting: SingleSubject,
        settings: HgfValidation,
    ) -> "_OnePerson":
        model = replace(cohort.model, name=variant, rejects_jumps=fitting.preset == "toolbox")
        own = Cohort(model, (cohort.subjects[n],))
        return cls(model.likelihood(own), subject_prior(own, fitting), fitting, settings)

    def local(self, seed: int) -> tuple[SubjectFits, Row]:
        return fit_laplace(self.likelihood, self.prior), {}

    def usual(self, seed: int) -> tuple[SubjectFits, Row]:
        return fit_under(self.likelihood, self.prior, self.fitting), {}

    def searched(self, seed: int) -> tuple[SubjectFits, Row]:
        proposals = self.settings.proposals
        return fit_gpo(self.likelihood, self.prior, proposals=proposals, seed=seed), {}

    def sampled(self, seed: int) -> tuple[SubjectFits, Row]:
        """The Laplace approximation about the best draw, which is how the paper used its chains."""
        likelihood, prior, sweeps = self.likelihood, self.prior, self.settings.sweeps
        sampling = TemperingSettings(CHAINS, TEMPERATURES, sweeps // 2, sweeps, seed)
        found = temper(likelihood, 0, prior, sampling)
        draws = found.draws.reshape(-1, len(prior.mean))
        best = draws[[log_joint(likelihood, prior, ONLY.repeat(len(draws)), draws).argmax()]]
        return climb(likelihood, prior, ONLY, prior.coordinates(best), max_iterations=0), {
            "psrf": found.multivariate_psrf,
            "sampled_evidence": found.stepping_stones.log_evidence,
            "its_error": found.stepping_stones.error,
        }


# Under the paper's names. Its QN is BFGS, and ours Gauss-Newton with a secant correction, from the
# prior mean. GP starts from that fit, so it never does worse. Our MH is tempered.
METHODS = {
    "QN": _OnePerson.local,
    "GP": _OnePerson.searched,
    "MH": _OnePerson.sampled,
    "default": _OnePerson.usual,
}


def compare_optimisers(cohort: Cohort[HgfModel], settings: HgfValidation) -> Iterator[Row]:
    """Figures 8 to 10 and Table 6, under the toolbox's priors."""
    plan = [(variant, 1, method) for variant in PAPER_VARIANTS for method in METHODS]
    plan += [
        (REPEATED_VARIANT, n + 1, one) for n in range(1, settings.runs) for one in ("GP", "MH")
    ]
    return _run(plan, cohort, SingleSubject(priors="toolbox"), settings)


def compare_evidence(cohort: Cohort[HgfModel], settings: HgfValidation) -> Iterator[Row]:
    """The evidence that users get by default, and the sampler's under the same priors."""
    plan = [(variant, 1, method) for variant in EVIDENCE_VARIANTS for method in ("default", "MH")]
    return _run(plan, cohort, SingleSubject(), settings)


def _run(
    plan: list[tuple[str, int, str]],
    cohort: Cohort[HgfModel],
    fitting: SingleSubject,
    settings: HgfValidation,
) -> Iterator[Row]:
    import sklearn.gaussian_process  # noqa: F401 (loading it, or the kernel, is no method's time)

    HgfModel.compile_kernels()
    for variant, run, method in plan:
        logger.info("variant %s, %s, run %d", variant, method, run)
        for n in range(len(cohort.subjects)):
            person = _OnePerson.of(cohort, n, variant, fitting, settings)
            seed = int(np.random.default_rng([settings.seed, int(variant), run, n]).integers(2**32))
            started = time.process_time()
            fit, more = METHODS[method](person, seed)
            yield {
                "priors": fitting.preset,
                "variant": variant,
                "subject": n + 1,
                "method": method,
                "run": run,
                "log_joint": fit.log_joint[0],
                "free_energy": fit.free_energy[0],
                "seconds": time.process_time() - started,
                **more,
            }
