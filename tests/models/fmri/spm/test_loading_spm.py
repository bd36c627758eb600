import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recorded import load, problems_of, put
from spm_files import cells, save, small_dcm

from hugedcm.analysis.inversion import inverter_for
from hugedcm.huge.restarts import as_fit
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study

NO_MODEL = {"model": None}


def test_dcm_files_give_network_data_timing_and_centring(tmp_path):
    for seed in 1, 2:
        save(tmp_path / f"p{seed}/DCM.mat", DCM=small_dcm(seed))
    cohort = load(tmp_path, {"dcm": "{participant_id}/DCM.mat"}, **NO_MODEL)
    assert cohort.ids == ("p1", "p2")
    assert set(cohort.model.network.coupling_names) == {
        *("A[V1->V1]", "A[V1->V5]", "A[V5->V5]", "B[attention:V1->V5]", "C[photic->V1]")
    }
    run, dcm = cohort.subjects[1].runs[0], small_dcm(2)
    assert_array_equal(run.bold, dcm["Y"]["y"])
    centred = dcm["U"]["u"] - dcm["U"]["u"].mean(axis=0)
    assert_allclose(run.design.inputs, np.repeat(centred, 4, axis=0), atol=1e-11)
    assert (run.design.tr, run.design.te, *run.design.slice_times) == (2, 0.04, 0.5, 1.5)


def test_studys_network_and_te_win_over_the_dcms(tmp_path, caplog):
    save(tmp_path / "DCM.mat", DCM=small_dcm())
    model = {"regions": ["V5", "V1"], "driving": {"task": [], "attention": "V1"}}
    run = load(tmp_path, {"dcm": "DCM.mat", "te": 0.03}, model=model).subjects[0].runs[0]
    assert_array_equal(run.bold, small_dcm()["Y"]["y"][:, ::-1])
    assert (run.design.te, *run.design.slice_times) == (0.03, 1.5, 0.5)
    assert "TE 0.04 s disagrees with 0.03 s" in caplog.text


def test_a_name_that_fits_two_of_a_dcms_regions_is_refused(tmp_path):
    save(tmp_path / "DCM.mat", DCM=small_dcm(Y__name=cells(["lPT", "LPT"])))
    model = {"regions": ["lpt"], "connections": [], "driving": {"task": [], "photic": "lpt"}}
    [problem] = problems_of(tmp_path, {"dcm": "DCM.mat"}, model=model)
    assert "DCM.mat: has 2 regions named 'lpt'" in problem


def test_dcms_that_disagree_on_centring_are_reported(tmp_path, caplog):
    save(tmp_path / "a.mat", DCM=small_dcm(0))
    save(tmp_path / "b.mat", DCM=small_dcm(1, options__centre=0))
    load(tmp_path, {"dcm": "{participant_id}.mat"}, **NO_MODEL)
    assert "b.mat: options.centre differs" in caplog.text


def test_every_unusable_dcm_is_named(tmp_path):
    put(tmp_path / "people.tsv", "participant_id\na\nb\nc\nd\ne\n")
    save(tmp_path / "a.mat", DCM=small_dcm())
    save(tmp_path / "b.mat", DCM=small_dcm(options__two_state=1))
    save(tmp_path / "c.mat", DCM=small_dcm(a=np.ones((2, 2))))
    put(tmp_path / "d.mat", "text")
    data = {"dcm": "{participant_id}.mat", "participants": "people.tsv"}
    found = sorted(problems_of(tmp_path, data, **NO_MODEL))
    causes = "two-state", "differs from that of a.mat in A[V5->V1]", "d.mat", "no such file"
    for one, cause, problem in zip("bcde", causes, found, strict=True):
        assert problem.startswith(f"{one}: ") and cause in problem


def test_faulty_rows_of_a_gcm_can_be_left_out(tmp_path):
    save(tmp_path / "sub-01.mat", DCM=small_dcm(1))
    two_state = small_dcm(3, name="sub-03", options__two_state=1)
    rows = ["sub-01.mat"], ["sub-02.mat"], [two_state], [small_dcm(4, name="sub-04")]
    save(tmp_path / "GCM.mat", GCM=cells(*rows))
    gone, other_kind = problems_of(tmp_path, {"gcm": "GCM.mat"}, **NO_MODEL)
    assert gone.startswith("sub-02: GCM.mat, row 2: sub-02.mat is not there")
    assert other_kind.startswith("sub-03: GCM.mat, row 3: is a two-state")
    cohort = load(tmp_path, {"gcm": "GCM.mat", "exclude": ["sub-02", "sub-03"]}, **NO_MODEL)
    assert cohort.ids == ("sub-01", "sub-04")
    assert_array_equal(cohort.subjects[1].runs[0].bold, small_dcm(4)["Y"]["y"])


@pytest.mark.parametrize(("names", "seeds"), [(["", ""], [0, 1]), (["sub-02", "sub-01"], [1, 0])])
def test_gcm_rows_meet_participants_by_id_or_else_in_order(tmp_path, names, seeds):
    save(tmp_path / "GCM.mat", GCM=cells(*([small_dcm(n, name=names[n])] for n in range(2))))
    put(tmp_path / "people.tsv", "participant_id\tdx\n1\tx\n2\ty\n")
    data = {"gcm": "GCM.mat", "participants": "people.tsv", "label": "dx"}
    subjects = load(tmp_path, data, **NO_MODEL).subjects
    for subject, label, seed in zip(subjects, "xy", seeds, strict=True):
        assert subject.label == label
        assert_array_equal(subject.runs[0].bold, small_dcm(seed)["Y"]["y"])


def test_real_cohort_has_the_same_free_energy_from_spms_files_and_from_tables(shared):
    path, energies = shared / "data/semantic_laterality/study.yaml", []
    spm = dict.fromkeys(["timeseries", "events", "confounds", "tr"]) | {
        "spm": "spm/GLM/{participant_id}/SPM.mat",
        "vois": "spm/GLM/{participant_id}/VOI_{region}_1.mat",
    }
    for data in {}, spm:
        study = read_study(path, {"data": data, "inversion": {"shared_starts": 1}})
        cohort = load_cohort(study)
        assert len(cohort.subjects) == 60
        inverter = inverter_for(cohort, study.recipe())
        energies.append(as_fit(cohort, inverter, inverter.fit_shared(), 0).free_energy)
    assert energies[1] == pytest.approx(energies[0], abs=1e-3)
