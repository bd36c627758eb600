from running import TINY

from hugedcm.io.results import from_rows, write_result
from hugedcm.report.mcmc import chapters
from hugedcm.study.document import parse_study


def test_the_report_gives_the_factor_that_failed(tmp_path):
    row = {"chains": 4, "sweeps": 100, "converged": False, "smallest_ess": 250}
    row |= {"largest_psrf": 1.01, "log_likelihood_psrf": 1.4}
    (tmp_path / "mcmc/K2").mkdir(parents=True)
    write_result(tmp_path / "mcmc/K2/diagnostics.tsv", from_rows([row]), None)
    (chapter,) = chapters(parse_study(TINY | {"mcmc": {"clusters": 2}}), tmp_path)
    assert "NOT converged" in chapter.blocks[0]
    assert "1.400 for the log likelihood" in chapter.blocks[0]
