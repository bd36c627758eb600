import shutil

import pytest
import yaml
from recorded import EVENTS, ROIS, fmriprep, image, put, series, table
from spm_files import cells, save, small_dcm

from hugedcm.cli import main
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study

ODD = "a: 'b' \"c\" #d {e} $f é"


def init(out, *source):
    assert main(["init", *map(str, source), "--out", str(out)]) == 0
    return out.read_text(encoding="utf-8")


def test_blank_template_loads_the_files_that_it_describes(tmp_path):
    init(tmp_path / "study.yaml")
    table(tmp_path / "timeseries/a.tsv", series(0))
    put(tmp_path / "events/a.tsv", EVENTS)
    assert load_cohort(read_study(tmp_path / "study.yaml")).ids == ("a",)


def test_nothing_is_overwritten(tmp_path, capsys):
    out = put(tmp_path / "study.yaml", "mine")
    assert main(["init", "--out", str(out)]) == 1
    assert out.read_text() == "mine" and "exists already" in capsys.readouterr().err


def test_fmriprep_template_needs_only_its_regions(tmp_path, monkeypatch):
    root = fmriprep(tmp_path / ODD, ["sub-1", "sub-2", "sub-3"], [1])
    put(root / "task-go_events.tsv", f"{EVENTS}30\t2\t{ODD}\n")
    people = "participant_id\tage\tdx: a\nsub-1\t20\tno\nsub-2\t21\tyes\nsub-3\t22\tno\n"
    put(root / "participants.tsv", people)
    for name in "task-go_run-1_space-T1w", "task-arest_space-X", "task-rest_space-MNI":
        image(
            root
            / f"derivatives/fmriprep/sub-1/func/sub-1_{name.replace('arest', 'Rest2')}_bold.nii",
            0,
        )
    monkeypatch.chdir(tmp_path)
    text = init(tmp_path / "studies/new/study.yaml", ODD)
    data = yaml.safe_load(text)["data"]
    assert data["bids"] == {"root": f"../../{ODD}", "task": "go", "space": "MNI"}
    assert data["inputs"] == {"task": [ODD, "task"]}
    assert text.count("# label:") == 1 and "# tr:" not in text

    text = text.replace("# label:", "label:").replace("# modulating", "modulating")
    out = put(tmp_path / "studies/new/study.yaml", text.replace("#   ", "  "))
    cohort = load_cohort(read_study(out, {"data": {"rois": ROIS}}))
    assert [one.label for one in cohort.subjects] == ["no", "yes", "no"]
    assert cohort.model.network.inputs == ("task", ODD)
    assert cohort.subjects[0].runs[0].nuisance.shape[1] == 2 + 1 + 7


def test_ambiguous_dataset_still_gives_a_template_that_says_what_to_choose(tmp_path):
    for res in 1, 2:
        image(tmp_path / f"sub-1/func/sub-1_task-go_res-{res}_bold.nii", 0)
    assert "set data.bids.entities.res to one of 1, 2" in init(tmp_path / "study.yaml", tmp_path)
    assert read_study(tmp_path / "study.yaml").data.bids.root == "."


def test_gcm_template_passes_the_check_whatever_its_names(tmp_path, capsys):
    dcm = small_dcm(Y__name=cells([ODD, "two\nlines"]))
    init(tmp_path / "out/study.yaml", save(tmp_path / ODD / "GCM.mat", GCM=cells([dcm])))
    assert main(["check", str(tmp_path / "out/study.yaml")]) == 0
    assert "1 subject, 1 run of 10 scans" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "subjects"), [("three_subjects", 3), ("filenames", 2)])
def test_template_of_a_real_gcm_passes_the_check(shared, tmp_path, capsys, name, subjects):
    shutil.copytree(shared / "reference/spm/mat", tmp_path / "mat")
    init(tmp_path / "study.yaml", tmp_path / f"mat/GCM_{name}.mat")
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    expected = f"{subjects} subjects, {subjects} runs of 198 scans, TR 3.6 s; 4 regions, 3 inputs"
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "no BOLD images"), ("none", "No such file"), ("GCM.mat", "template")]
)
def test_unusable_source_writes_nothing(tmp_path, capsys, name, cause):
    save(tmp_path / "GCM.mat", GCM=cells([small_dcm(Y=None)]))
    assert main(["init", str(tmp_path / name), "--out", str(tmp_path / "study.yaml")]) == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "study.yaml").exists()
