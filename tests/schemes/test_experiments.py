import numpy as np
import yaml
from running import snakemake

from hugedcm.workflow.schemes.optimisers import compare_methods
from hugedcm.workflow.schemes.settings import InversionSchemes


def test_every_method_recovers_the_couplings_from_nearly_noiseless_data():
    rows = compare_methods(InversionSchemes(sweeps=10))
    first = {row["method"]: row for row in (next(rows) for _ in range(4))}
    assert first.keys() == {"laplace", "gpo", "gpo_unaided", "mcmc"}
    for row in first.values():
        assert row["dataset"] == "snr1000"
        # A tenth of the distance between the prior mean and the nearest true coupling.
        np.testing.assert_allclose(row["estimate"], list(row["truth"].values()), atol=0.004)


def test_the_target_plans_its_four_experiments(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump({"studies": [], "inversion_schemes": {"noise_draws": 2}}))
    plan = snakemake(tmp_path, "inversion_schemes", "--dry-run", "--configfile", config)
    for experiment in ("sinc", "comparison", "networks", "cohorts"):
        assert f"experiment={experiment}" in plan
