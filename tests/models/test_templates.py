"""`hugedcm init` for each subject model. The study that it writes is held to `hugedcm check`."""

import numpy as np
import pytest
import yaml
from erp_studies import as_evokeds, write_fif
from recorded import fmriprep, image, put, series, table
from spm_files import cells, save, small_dcm

from hugedcm.cli import main
from hugedcm.models.study import own_kinds
from hugedcm.study.checking import check_study
from hugedcm.study.reading import read_study

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
ODD = "odd: 'b' #c"


def init(out, *words):
    assert main(["init", *map(str, words), "--out", str(out)]) == 0
    return yaml.safe_load(out.read_text(encoding="utf-8"))


def summary(path):
    return check_study(read_study(path))


def evoked(path, seed, conditions=("standard", "deviant"), types="eeg", has_positions=True):
    values = np.random.default_rng(seed).normal(size=(len(conditions), 50, len(CAP)))
    averages = as_evokeds(4.0 * np.arange(50), CAP, values, conditions, types)
    for one in averages if has_positions else ():
        one.set_montage("easycap-M1")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_fif(path, averages)


def trials(seed, header="input\tresponse", before=""):
    pairs = np.random.default_rng(seed).integers(2, size=(40, 2))
    return "".join(f"{line}\n" for line in [header, *(f"{before}{u}\t{y}" for u, y in pairs)])


@pytest.mark.parametrize("kind", own_kinds())
def test_every_model_has_a_blank_study_that_is_valid(tmp_path, kind):
    init(tmp_path / "study.yaml", "--model", kind)
    assert read_study(tmp_path / "study.yaml").kind == kind


@pytest.mark.parametrize(
    ("kind", "write", "said"),
    [
        ("erp", lambda at, n: evoked(at / f"{n}-ave.fif", n), "19 channels"),
        ("hgf", lambda at, n: put(at / f"{n}.tsv", trials(n)), "4 subjects with 40 trials"),
        ("rdcm", lambda at, n: table(at / f"timeseries/{n}.tsv", series(n)), "2 regions"),
    ],
)
def test_a_blank_study_loads_the_files_that_it_describes(tmp_path, kind, write, said):
    init(tmp_path / "study.yaml", "--model", kind)
    for number in range(4):
        write(tmp_path, number)
    assert said in summary(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("pattern", "ids"),
    [
        ("{participant_id}-ave.fif", ["sub-01", "sub-11"]),
        ("{participant_id}-ave.fif", ["sub-01"]),
        ("{participant_id}_task-mmn_ave.fif", ["a", "b"]),
        ("{participant_id}/eeg/{participant_id}_task-mmn_ave.fif", ["a", "e"]),
    ],
)
@pytest.mark.parametrize("has_positions", [True, False])
def test_a_folder_of_averages_is_recognised(tmp_path, pattern, ids, has_positions):
    for seed, one in enumerate(ids):
        path = tmp_path / ODD / pattern.format(participant_id=one)
        evoked(path, seed, ("usual", ODD), has_positions=has_positions)
    study = init(tmp_path / "study.yaml", tmp_path / ODD)
    assert study["data"]["evoked"] == f"{ODD}/{pattern}"
    assert ("montage" in study["data"]) != has_positions
    assert [*study["model"]["modulating"]] == [ODD]
    said = summary(tmp_path / "study.yaml")
    assert f"{len(ids)} subject" in said and f"conditions usual, {ODD};" in said


def test_meg_is_told_to_name_its_forward_solution(tmp_path):
    evoked(tmp_path / "a-ave.fif", 0, ["tone"], "grad", has_positions=False)
    study = init(tmp_path / "study.yaml", tmp_path)
    assert study["data"]["lead_field"] == "{participant_id}-fwd.fif"
    assert "modulating" not in study["model"] and read_study(tmp_path / "study.yaml").kind == "erp"


@pytest.mark.parametrize(
    "name",
    ["{id}/beh/{id}_task-go_beh.tsv", "{id}/ses-1/beh/{id}_ses-1_task-go_events.tsv", "{id}.tsv"],
)
def test_a_folder_of_trials_is_recognised(tmp_path, name):
    for seed in range(3):
        put(tmp_path / "data" / name.format(id=f"sub-{seed}"), trials(seed))
    put(tmp_path / "data/participants.tsv", "participant_id\tdx\nsub-0\ta\nsub-1\ta\nsub-2\tb\n")
    init(out := tmp_path / "study.yaml", tmp_path / "data")
    put(out, out.read_text().replace("# label:", "label:"))
    cohort = read_study(out).load()
    assert (cohort.model.kind, [*cohort.labels]) == ("hgf", ["a", "a", "b"])


def test_a_long_table_of_trials_is_recognised(tmp_path):
    text = trials(0, "subject\tinput\tresponse", "a\t") + trials(1, "", "b\t").lstrip()
    study = init(tmp_path / "study.yaml", put(tmp_path / "all.tsv", text))
    assert study["inversion"]["clusters"] == [1, 2]
    assert "2 subjects with 40 trials" in summary(tmp_path / "study.yaml")


def test_tables_with_other_columns_need_the_model_to_be_named(tmp_path, capsys):
    put(tmp_path / "a.tsv", trials(0, "corrAns\tkey"))
    out = tmp_path / "study.yaml"
    assert main(["init", str(tmp_path), "--out", str(out)]) == 1
    assert "--model" in capsys.readouterr().err
    init(out, tmp_path, "--model", "hgf")
    assert '"corrAns", "key"' in out.read_text() and "input  # EDIT" in out.read_text()


@pytest.mark.parametrize(
    ("words", "kind", "task"),
    [("", "fmri", "go"), ("--model rdcm", "rdcm", "rest"), ("--model hgf", "hgf", "learn")],
)
def test_the_named_model_chooses_among_a_datasets_kinds_of_data(tmp_path, words, kind, task):
    root = fmriprep(tmp_path / "bids", ["sub-1"], [1])
    image(root / "derivatives/fmriprep/sub-1/func/sub-1_task-rest_space-MNI_bold.nii", 0)
    put(root / "sub-1/beh/sub-1_task-learn_beh.tsv", trials(0))
    init(tmp_path / "study.yaml", root, *words.split())
    study = read_study(tmp_path / "study.yaml")
    assert (study.kind, study.data.bids.task) == (kind, task)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--model hfg", "did you mean 'hgf'"),
        *((f"--model {kind} empty", "without a folder") for kind in own_kinds()),
        *((f"--model {kind} GCM.mat", "GCM.mat") for kind in own_kinds()),
    ],
)
def test_a_source_that_the_model_cannot_take_writes_nothing(
    tmp_path, monkeypatch, capsys, words, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    save(tmp_path / "GCM.mat", GCM=cells([small_dcm(Y=None)]))
    assert main(["init", *words.split()]) == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "study.yaml").exists()
