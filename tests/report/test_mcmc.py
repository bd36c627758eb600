import pytest
from running import TINY

from hugedcm.io.results import from_rows, write_result
from hugedcm.report.mcmc import chapters
from hugedcm.study.document import parse_study


def text_of(tmp_path, **sections):
    row = {"chains": 4, "sweeps": 100, "converged": False, "smallest_ess": 250}
    row |= {"largest_psrf": 1.01, "log_likelihood_psrf": 1.4}
    (tmp_path / "mcmc/K2").mkdir(parents=True)
    write_result(tmp_path / "mcmc/K2/diagnostics.tsv", from_rows([row]), None)
    (chapter,) = chapters(parse_study(TINY | {"mcmc": {"clusters": 2}} | sections), tmp_path)
    return chapter.blocks[0]


def test_the_report_gives_the_factor_that_failed(tmp_path):
    text = text_of(tmp_path)
    assert "NOT converged" in text and "1.400 for the log likelihood" in text


@pytest.mark.parametrize(("scheme", "is_same"), [("ascent", True), ("collapsed", False)])
def test_the_report_says_whether_the_sampled_model_is_the_fitted_one(tmp_path, scheme, is_same):
    assert ("The same model" in text_of(tmp_path, inversion={"scheme": scheme})) == is_same
