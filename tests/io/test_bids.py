import json
import shutil
import subprocess
import sys

import pytest

from hugedcm.core.errors import InputError
from hugedcm.io.images.bids import Survey, find_runs, participants_table, survey
from hugedcm.io.images.bids_keys import Bids
from hugedcm.io.images.sidecars import Sourced, Timing

PREP = "derivatives/fmriprep"
MNI = "space-MNI_desc-preproc_bold.nii.gz"


def put(folder, name, **sidecar):
    """Write a file: a subject's goes to its func folder, any other where its name says."""
    if name.startswith("sub-") and "/" not in name:
        levels = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        folder = folder.joinpath(*levels, "func")
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(sidecar))
    return path


def find(base, **keys):
    return find_runs(Bids(**{"root": ".", "task": "go"} | keys), base)


def lay_out(source, root):
    """The real tables and sidecars as a BIDS tree, with an empty image for each events file."""
    for file in source.iterdir():
        shutil.copyfile(file, put(root, file.name))
        if file.name.endswith("events.tsv"):
            put(root, file.name.replace("events.tsv", "bold.nii.gz"))


def test_real_sidecar_at_the_root_is_inherited(shared, tmp_path):
    lay_out(shared / "data/bids_tables/ds000171", tmp_path)
    runs = find(tmp_path, task="music")
    sidecar = tmp_path / "task-music_bold.json"
    assert [run.participant_id for run in runs] == ["sub-control01", "sub-mdd01"]
    for run in runs:
        assert run.timing == Timing(
            tr=Sourced(3, sidecar),
            te=Sourced(0.025, sidecar),
            field_strength=Sourced(3, sidecar),
            slices_start=Sourced(0, sidecar),
            slices_end=Sourced(3, sidecar),
        )
        assert run.events.name == f"{run.participant_id}_task-music_run-1_events.tsv"
        assert (run.run, run.session, run.confounds, run.brain_mask) == ("run-1", None, None, None)
    table = participants_table(Bids(root=".", task="music"), tmp_path)
    assert table == tmp_path / "participants.tsv"


def test_real_sidecar_of_one_task_does_not_reach_another(shared, tmp_path):
    lay_out(shared / "data/bids_tables/ds000030", tmp_path)
    (run,) = find(tmp_path, task="stopsignal")
    timing = run.timing
    assert (timing.tr.value, timing.te.value, timing.field_strength.value) == (2, 0.03, 3)
    assert find(tmp_path, task="bart")[0].timing == Timing()
    assert survey(tmp_path) == Survey(
        ["bart", "scap", "stopsignal", "taskswitch"], [], [], ["sub-10159"]
    )


@pytest.mark.parametrize(
    ("folder", "keys"),
    [
        (f"raw/{PREP}", {"root": "raw"}),
        ("raw/derivatives", {"root": "raw"}),
        ("raw/derivatives/fmriprep-20.2.7/fmriprep", {"root": "raw"}),
        (f"raw/{PREP}", {"root": f"raw/{PREP}"}),
        (f"raw/{PREP}", {"root": "raw/derivatives"}),
        ("elsewhere", {"root": "raw", "derivatives": "elsewhere"}),
    ],
)
def test_derivatives_are_joined_to_raw_files_despite_run_padding(tmp_path, caplog, folder, keys):
    raw, prep = tmp_path / "raw", tmp_path / folder
    put(raw, "sub-01_task-go_run-01_bold.nii.gz")
    events = put(raw, "sub-01_task-go_run-01_events.tsv")
    top = put(raw, "task-go_bold.json", RepetitionTime=9, EchoTime=0.09, MagneticFieldStrength=7)
    own = put(raw, "sub-01_task-go_run-01_bold.json", RepetitionTime=8, EchoTime=0.03)
    stem = "sub-01_task-go_run-1"
    bold = put(prep, f"{stem}_{MNI}")
    derived = put(prep, f"{stem}_space-MNI_desc-preproc_bold.json", RepetitionTime=2, StartTime=0.9)
    confounds = put(prep, f"{stem}_desc-confounds_timeseries.tsv")
    mask = put(prep, f"{stem}_space-MNI_desc-brain_mask.nii.gz")
    (run,) = find(tmp_path, **keys)
    assert (run.bold, run.events, run.confounds, run.brain_mask) == (bold, events, confounds, mask)
    assert run.timing == Timing(
        Sourced(2, derived), Sourced(0.03, own), Sourced(0.9, derived), Sourced(7, top)
    )
    assert not caplog.records


@pytest.mark.parametrize(
    ("bold", "confounds", "mask"),
    [
        (MNI, "desc-confounds_regressors.tsv", "space-MNI_desc-brain_mask.nii.gz"),
        ("bold_space-MNI_preproc.nii.gz", "bold_confounds.tsv", "bold_space-MNI_brainmask.nii.gz"),
    ],
)
def test_bare_fmriprep_folder_with_older_names(tmp_path, bold, confounds, mask):
    paths = [put(tmp_path, f"sub-01_task-go_{name}") for name in (bold, confounds, mask)]
    (run,) = find(tmp_path)
    assert [run.bold, run.confounds, run.brain_mask, run.events] == [*paths, None]
    assert participants_table(Bids(root=".", task="go"), tmp_path) is None


def test_companions_of_another_space_resolution_or_run_are_not_taken(tmp_path):
    for name in (
        "run-1_space-MNI_res-2_desc-preproc_bold.nii.gz",
        "run-1_space-MNI_res-1_desc-brain_mask.nii.gz",
        "run-2_space-MNI_res-2_desc-preproc_bold.nii.gz",
        "run-2_desc-brain_mask.nii.gz",
        "run-10_desc-confounds_timeseries.tsv",
    ):
        put(tmp_path, f"sub-01_task-go_{name}")
    mask = put(tmp_path, "sub-01_task-go_run-1_space-MNI_res-2_desc-brain_mask.nii.gz")
    assert [(run.brain_mask, run.confounds) for run in find(tmp_path)] == [
        (mask, None),
        (None, None),
    ]


def test_nearest_and_most_specific_events_win(tmp_path):
    for name in ("sub-1_task-go_run-1", "sub-1_task-go_run-2", "sub-2_task-go_run-2"):
        put(tmp_path, f"{name}_bold.nii")
    names = ("task-go_events.tsv", "task-go_run-2_events.tsv", "sub-2/sub-2_task-go_events.tsv")
    expected = [put(tmp_path, name) for name in names]
    assert [run.events for run in find(tmp_path)] == expected


@pytest.mark.parametrize(
    ("ending", "message"), [("events.tsv", "apply equally"), ("bold.json", "RepetitionTime")]
)
def test_conflicting_files_of_equal_rank_are_refused(tmp_path, ending, message):
    put(tmp_path, "sub-1_task-go_acq-a_run-1_bold.nii")
    put(tmp_path, f"task-go_acq-a_{ending}", RepetitionTime=1)
    put(tmp_path, f"task-go_run-1_{ending}", RepetitionTime=2)
    with pytest.raises(InputError, match=message):
        find(tmp_path)


def test_sessions_and_runs_sort_by_number_and_filter_without_padding(tmp_path):
    for name in ("ses-02_task-go", "ses-01_task-go_run-10", "ses-01_task-go_run-2"):
        put(tmp_path, f"sub-01_{name}_{MNI}")
    assert [run.run for run in find(tmp_path)] == ["ses-01_run-2", "ses-01_run-10", "ses-02_run-1"]
    assert [run.session for run in find(tmp_path, session=2)] == ["02"]
    assert [run.run for run in find(tmp_path, run=[1, "run-02"])] == [
        "ses-01_run-2",
        "ses-02_run-1",
    ]


@pytest.mark.parametrize(
    ("first", "second", "advice", "keys"),
    [
        ("space-MNI", "space-T1w", "space to one of MNI, T1w", {"space": "MNI"}),
        ("desc-preproc", "space-MNI", "space to one of MNI, native", {"space": "native"}),
        ("res-2", "res-1", "entities.res to one of 1, 2", {"entities": {"res": 2}}),
        ("echo-1", "echo-2", "entities.echo to one of 1, 2", {"entities": {"echo": 1}}),
        ("res-2", "echo-1_res-2", "entities.echo to one of 1, null", {"entities": {"echo": None}}),
        ("acq-a", "acq-b", "entities.acq to one of a, b, or", {"entities": {"acq": "a"}}),
    ],
)
def test_versions_of_one_run_ask_for_the_key_that_settles_it(tmp_path, first, second, advice, keys):
    wanted = put(tmp_path, f"sub-01_task-go_{first}_bold.nii")
    put(tmp_path, f"sub-01_task-go_{second}_bold.nii")
    with pytest.raises(InputError, match=f"set data.bids.{advice}"):
        find(tmp_path)
    assert [run.bold for run in find(tmp_path, **keys)] == [wanted]


def test_directions_and_listed_acquisitions_are_separate_runs(tmp_path):
    for name in ("acq-a_dir-AP", "acq-a_dir-PA", "acq-b_dir-AP"):
        put(tmp_path, f"sub-01_task-go_{name}_{MNI}")
    labels = [run.run for run in find(tmp_path, entities={"acq": ["a", "b"]})]
    assert labels == ["acq-a_dir-AP_run-1", "acq-a_dir-PA_run-1", "acq-b_dir-AP_run-1"]


def test_copies_phase_images_surfaces_and_litter_are_not_runs(tmp_path):
    stem = "sub-01_task-go_part-mag"
    wanted = put(tmp_path, f"{stem}_{MNI}")
    for name in (
        f"{stem}_{MNI.removesuffix('.gz')}",
        f"sub-01_task-go_part-phase_{MNI}",
        f"{stem}_space-MNI_desc-smoothAROMAnonaggr_bold.nii.gz",
        f"{stem}_space-fsLR_den-91k_bold.dtseries.nii",
        f"{stem}_space-MNI_boldref.nii.gz",
        f"sub-01/func/._{stem}_{MNI}",
        f"sub-01/func/s{stem}_{MNI}",
        "./sub-01.html",
    ):
        put(tmp_path, name)
    assert [run.bold for run in find(tmp_path)] == [wanted]


def test_run_that_was_not_preprocessed_is_reported(tmp_path, caplog):
    put(tmp_path, "sub-02_task-go_bold.nii")
    put(tmp_path / PREP, f"sub-01_task-go_{MNI}")
    assert [run.participant_id for run in find(tmp_path)] == ["sub-01"]
    assert "left out: sub-02 run-1" in caplog.text
    assert survey(tmp_path) == Survey(["go"], ["MNI"], [], ["sub-01"])


def test_raw_images_are_used_with_a_warning(tmp_path, caplog):
    bold = put(tmp_path, "sub-01_task-go_bold.nii")
    put(tmp_path / "derivatives", "sub-01_task-go_desc-brain_mask.nii")
    assert find(tmp_path)[0].bold == bold
    assert "named as raw data" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task": "Go"}, "data.bids.task: .*did you mean 'go'"),
        ({"run": [1, 3]}, "data.bids.run: .*has run-3"),
        ({"session": "pre"}, "none has 'ses'"),
        ({"root": "absent"}, "no such folder"),
        ({"root": "sub-01"}, "holds no BOLD images"),
    ],
)
def test_selection_that_matches_nothing_names_its_cause(tmp_path, keys, message):
    put(tmp_path, f"sub-01_task-go_run-1_{MNI}")
    with pytest.raises(InputError, match=message):
        find(tmp_path, **keys)


def test_two_fmriprep_versions_ask_for_a_choice(tmp_path):
    for version in ("23", "24"):
        put(tmp_path / f"{PREP}-{version}", f"sub-01_task-go_{MNI}")
    with pytest.raises(InputError, match=r"set data\.bids\.derivatives"):
        find(tmp_path)


def test_discovery_imports_neither_nibabel_nor_pandas():
    code = "import sys, hugedcm.io.images.bids; print({'nibabel', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
