"""A cohort must go with the study that fits it, and with the fit that assigns it."""

from dataclasses import replace

import numpy as np
import pytest
from running import REPOSITORY, TINY, write_study

import hugedcm
from hugedcm.core.errors import InputError
from hugedcm.io.stored.cohort import save_cohort
from hugedcm.io.stored.fit import save_fit
from hugedcm.models.fmri.reading.matching import check_cohort
from hugedcm.study.reading import read_study

FORMAT_1 = REPOSITORY / "tests" / "fixtures" / "format_1"
QUICK = {"clusters": [1], "restarts": 1, "shared_starts": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Simulated series as tables, also times 1000, with events that have a column of ratings."""
    folder = tmp_path_factory.mktemp("matching")
    for subject in hugedcm.load(write_study(folder / "simulated.yaml")).subjects[:4]:
        for stem, factor in ("small", 1), ("large", 1000):
            path, bold = folder / f"{stem}_{subject.id}.tsv", factor * subject.runs[0].bold
            np.savetxt(path, bold, delimiter="\t", header="R1\tR2", comments="")
    events = [f"{onset}\t16\tu\t2\n" for onset in (10, 50, 90, 130)]
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\trating\n" + "".join(events))
    data = {"timeseries": "small_{participant_id}.tsv", "events": "events.tsv"}
    return write_study(folder / "study.yaml", TINY, simulation=None, data=data, inversion=QUICK)


@pytest.fixture(scope="module")
def fit(study):
    """By way of its file, which must keep the settings."""
    save_fit(study.with_name("posterior.npz"), hugedcm.fit(study)[1])
    return hugedcm.load(study.with_name("posterior.npz"))


MEANINGS = [
    ({"preset": "paper"}, "preset"),
    ({"preset": "toolbox"}, "preset"),
    ({"model": {"center_inputs": True}}, "center_inputs"),
    ({"model": {"steps_per_scan": 16}}, "steps_per_scan"),
    ({"data": {"field_strength": 3}}, "field_strength"),
    ({"data": {"rescale": "spm"}}, "data.rescale"),
    ({"data": {"inputs": {"u": {"amplitude": "rating"}}}}, "data.inputs"),
]
PREPARATIONS = [{"detrend": "mean"}, {"noise": "white"}, {"high_pass": 100}]
TIMINGS = [{"tr": 2.1}, {"te": 0.03}, {"slice_time": 0.5}]


@pytest.mark.parametrize(
    ("changes", "key"), MEANINGS + [({"data": one}, min(one)) for one in PREPARATIONS + TIMINGS]
)
def test_a_study_refuses_a_stored_cohort_of_other_settings(study, tmp_path, changes, key):
    save_cohort(tmp_path / "cohort.npz", hugedcm.load(study, **changes))
    with pytest.raises(InputError, match=rf"study\.yaml: .*other settings: .*{key}"):
        hugedcm.fit(study, hugedcm.load(tmp_path / "cohort.npz"))


@pytest.mark.parametrize(
    ("changes", "key"),
    [*MEANINGS, ({"data": {"timeseries": "large_{participant_id}.tsv"}}, "data.rescale")],
)
def test_a_fit_refuses_a_cohort_whose_parameters_mean_something_else(study, fit, changes, key):
    cohort = hugedcm.load(study, **changes)
    with pytest.raises(InputError, match=key):
        hugedcm.predict(fit, cohort)
    with pytest.raises(InputError, match="another model"):
        hugedcm.table(fit, "fit_quality", cohort)


@pytest.mark.parametrize("data", PREPARATIONS + TIMINGS)
def test_new_subjects_may_be_timed_otherwise_and_are_warned_of_if_prepared_so(
    study, fit, caplog, data
):
    cohort = hugedcm.load(study, data=data)
    caplog.clear()
    assert len(hugedcm.predict(fit, cohort)) == 4
    assert [min(data) in text for text in caplog.messages] == [True] * (data in PREPARATIONS)


def test_impulses_must_count_as_much_in_the_cohort_as_in_the_fit(study, fit, caplog):
    def cohort_with(*durations):
        rows = [f"{10 + 40 * n}\t{one}\tu\n" for n, one in enumerate(durations)]
        study.with_name("other.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))
        return hugedcm.load(study, data={"events": "other.tsv"})

    impulses, lasting = cohort_with(0, 0, 0, 1), cohort_with(0, 1, 1, 1)
    of_impulses = replace(fit, model=impulses.model)
    with pytest.raises(
        InputError, match=r"'u' without duration count as one Euler step, and not 1"
    ):
        hugedcm.predict(of_impulses, lasting)
    for one, cohort, told in (of_impulses, impulses, 0), (fit, lasting, 0), (fit, impulses, 1):
        caplog.clear()
        hugedcm.predict(one, cohort)
        assert caplog.text.count("have no duration in the cohort") == told


def test_other_names_of_columns_are_another_source(study, caplog):
    cohort = hugedcm.load(study, data={"region_columns": {"R1": "R2", "R2": "R1"}})
    check_cohort(read_study(study), cohort)
    assert "another source" in caplog.text


def test_a_warning_about_all_subjects_is_logged_once_in_each_load(study, caplog):
    for _ in range(2):
        caplog.clear()
        hugedcm.load(study, data={"timeseries": "large_{participant_id}.tsv", "te": None})
        assert len(caplog.messages) == len(set(caplog.messages))
        assert "no echo time" in caplog.text


def test_defaults_that_are_written_out_are_no_difference(study, fit, caplog):
    data = {"detrend": "linear", "noise": "ar1", "rescale": "auto", "tr": 2}
    cohort = hugedcm.load(study, data=data, model={"center_inputs": False})
    caplog.clear()
    assert hugedcm.fit(study, cohort)[1].free_energy == fit.free_energy
    assert not caplog.messages


def test_a_cohort_brings_its_own_subjects_and_network_with_a_warning(study, caplog):
    cohort = hugedcm.load(study, data={"exclude": ["sub-01"]}, model={"connections": ["R1 <-> R2"]})
    own = hugedcm.fit(study, cohort)[1]
    assert (len(own.participant_ids), len(own.model.network.couplings)) == (3, 5)
    assert "another source" in caplog.text
    assert "another network" in caplog.text


def test_a_prior_for_what_the_cohort_s_network_lacks_is_refused(study):
    cohort = hugedcm.load(study, model={"connections": ["R2 -> R1"]})
    with pytest.raises(InputError, match=r"has no 'A\[R1->R2\]'"):
        hugedcm.fit(study, cohort, priors={"cluster_mean": {"A[R1->R2]": 0.3}})


@pytest.mark.parametrize(
    ("changes", "key"), [*MEANINGS[:5], ({"data": {"noise": "white"}}, "noise")]
)
def test_a_cohort_without_a_record_is_judged_by_what_shows(study, changes, key):
    cohort = hugedcm.load(study, **changes)
    with pytest.raises(InputError, match=key):
        hugedcm.fit(study, replace(cohort, model=replace(cohort.model, settings={})))


def test_files_of_format_1_are_accepted_with_a_warning(caplog):
    study, cohort = FORMAT_1 / "study.yaml", hugedcm.load(FORMAT_1 / "cohort.npz")
    assert hugedcm.fit(study, cohort, inversion=QUICK)[1].participant_ids == cohort.ids
    assert "the cohort does not record" in caplog.text
    assert len(hugedcm.predict(hugedcm.load(FORMAT_1 / "posterior.npz"), hugedcm.load(study))) == 6
    assert "the fit does not record" in caplog.text
