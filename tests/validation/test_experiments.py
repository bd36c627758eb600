import numpy as np
import yaml
from running import snakemake

from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.subject.laplace import fit_laplace
from hugedcm.validation.schemes.experiments import compare_methods
from hugedcm.validation.schemes.subjects import prior_of, simulate
from hugedcm.validation.settings import InversionSchemes


def test_every_method_recovers_the_couplings_from_nearly_noiseless_data():
    alike = simulate("bilinear", 1000, np.random.default_rng(0))
    fit = fit_laplace(FmriLikelihood(alike), prior_of(alike.model))
    posterior_sd = np.sqrt(fit.covariance[0].diagonal())
    rows = compare_methods(InversionSchemes(sweeps=10))
    first = {row["method"]: row for row in (next(rows) for _ in range(4))}
    assert first.keys() == {"laplace", "gpo", "gpo_unaided", "mcmc"}
    for row in first.values():
        assert row["dataset"] == "snr1000"
        misses = np.subtract(row["estimate"], list(row["truth"].values()))
        assert (np.abs(misses) < 4 * posterior_sd[: len(misses)]).all()


def test_the_target_plans_its_four_experiments(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump({"studies": [], "inversion_schemes": {"noise_draws": 2}}))
    plan = snakemake(tmp_path, "inversion_schemes", "--dry-run", "--configfile", config)
    for experiment in ("sinc", "comparison", "networks", "cohorts"):
        assert f"experiment={experiment}" in plan
