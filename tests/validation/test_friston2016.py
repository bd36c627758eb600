"""The verdicts, on posteriors that are made here so that the answers are known."""

import numpy as np
import pytest
from erp_studies import PAPER_STUDY
from report.jobs import plan_for
from running import REPOSITORY, rows

from hugedcm.analysis.known_groups import models, recovery
from hugedcm.analysis.known_groups.models import Refits
from hugedcm.analysis.known_groups.setting import GroupAnalysis, run_analysis
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import matching
from hugedcm.group.gaussian import Gaussian, SubjectPosteriors
from hugedcm.study.reading import read_study
from hugedcm.validation.friston2016 import write_reproduction
from hugedcm.workflow.friston2016 import RESULTS, targets


def precise_analysis(folder):
    """Every subject's A and B are measured to 0.02."""
    study, random = read_study(PAPER_STUDY, {"group": {"shuffles": 1}}), np.random.default_rng(0)
    model, people = study.described_model(), study.simulation.people()
    truth = study.simulation.centres(model.names, model.network.prior_mean)
    truth += random.normal(0, 0.03, truth.shape) * ~matching(["B[*STG->*A1]"], model.names)
    each = Gaussian(random.normal(truth[:, :16], 0.02), np.tile(0.02**2 * np.eye(16), (16, 1, 1)))
    level = SubjectPosteriors(model.names[:16], Gaussian(np.zeros(16), np.eye(16) / 8), each)
    subjects = tuple(Subject(name, (), None, traits) for name, traits in people.items())
    cohort = Cohort(model, subjects, truth)
    return GroupAnalysis(study.group, study.file, cohort, level, np.zeros(16), folder, None)


def test_direct_fits_that_go_astray_reproduce_the_paper(tmp_path, monkeypatch):
    analysis = precise_analysis(tmp_path / "group")
    astray = np.random.default_rng(1).normal(analysis.subjects.mean, 0.2, (8, 16, 16))
    refits = Refits(astray, np.tile(1e4 * (np.arange(8) == 1), (16, 1)))
    for module in models, recovery:
        monkeypatch.setattr(module, "load_refits", lambda _: refits)
    monkeypatch.setattr(
        GroupAnalysis, "draw", lambda self, stem, _: (self.folder / f"{stem}.png").touch()
    )
    for name in "models", "designs", "prediction", "recovery":
        run_analysis(name, analysis)
    write_reproduction(analysis.folder, tmp_path / "friston2016", None)

    assert all((tmp_path / file).exists() for file in RESULTS)
    claims = rows(tmp_path / "friston2016" / "claims.tsv")
    # Precise subjects need no shrinkage, and each of them knows the true model.
    assert [row["claim"] for row in claims if row["verdict"] != "reproduced"] == [
        "Fig. 4, true model: PEB beats reduction",
        "Fig. 5, model averages: PEB beats reduction",
        "Fig. 8: random models choose a wrong one",
        "Fig. 7: few subjects favour the true model on their own",
    ]


def test_the_target_makes_the_analyses_too_and_names_its_study_if_that_is_missing(tmp_path):
    wanted = targets(plan_for(tmp_path, PAPER_STUDY))
    assert str(tmp_path / "mismatch_negativity" / "group" / "recovery.tsv") in wanted
    with pytest.raises(InputError, match=r"mismatch_negativity\.yaml"):
        targets(plan_for(tmp_path, REPOSITORY / "config" / "studies" / "peb_example.yaml"))
