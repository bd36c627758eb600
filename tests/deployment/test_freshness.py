"""Inputs are judged by their content, whatever their dates."""

import hashlib
import os
import time

import images
import numpy as np
import pytest
from deployment.studies import EVENTS, IMAGE_STUDY, job_counts, write_image_study
from running import hugedcm, snakemake, write_study
from spm_files import cells, save, small_dcm

from hugedcm.core.errors import InputError
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.workflow import manifests
from hugedcm.workflow.job import paths
from hugedcm.workflow.plan import Plan

MODEL = IMAGE_STUDY["model"]


def plan_of(study, is_planning=True):
    return Plan({"studies": [str(study)], "output": str(study.parent / "out")}, study, is_planning)


def change_in_secret(path, old, new):
    """Keep the file's size, inode and date."""
    before, content = path.stat(), path.read_bytes()
    assert len(old) == len(new) and old in content
    with path.open("rb+") as file:
        file.write(content.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_events_with_an_older_date_replace_the_cohorts(tmp_path):
    np.savetxt(tmp_path / "a.tsv", images.noisy_run(80)[0, 0, :2].T, delimiter="\t")
    (events := tmp_path / "events.tsv").write_text(EVENTS)
    data = {"timeseries": "a.tsv", "events": "events.tsv", "tr": 2, "te": 0.03}
    study = write_study(tmp_path / "study.yaml", {"data": data, "model": MODEL})

    def inputs():
        hugedcm("run", study, "--out", tmp_path, "--cores", 1, "--", "study/cohort.npz")
        return load_stored_cohort(tmp_path / "study/cohort.npz").subjects[0].runs[0].design.inputs

    before = inputs()
    events.write_text(EVENTS.replace("130\t16\tu\n", ""))
    os.utime(events, (0, time.time() - 2 * 86400))
    assert np.ptp(before[-len(before) // 4 :]) > 0 == np.ptp(inputs()[-len(before) // 4 :])


def test_plain_snakemake_extracts_again_only_the_image_that_changed(tmp_path):
    study = write_image_study(tmp_path, ["a", "b"])
    first, second = tmp_path / "func/a.nii", tmp_path / "func/b.nii"
    options = ["results/study/voxels.tsv", "--configfile", study, "--cores", 1]
    snakemake(tmp_path, *options)
    os.utime(first, (0, time.time() + 60))
    assert first.stat().st_size > 10**6  # Smaller files Snakemake compares by itself.
    change_in_secret(second, second.read_bytes()[-8:], bytes(8))
    output = snakemake(tmp_path, *options, "--dry-run")
    assert job_counts(output) == {"extract": 1, "count_voxels": 1}
    assert "stem=b" in output and f"Changed since last read: {second}\n" in output


@pytest.mark.parametrize(
    "file", ["a.hdr", "a.img", "a.json", "mask.hdr", "mask.img", "brain.nii", "c.tsv", "c.json"]
)
def test_every_file_of_a_run_counts(tmp_path, file):
    images.save(tmp_path / "a.img", images.noisy_run())
    for mask in ("mask.img", "brain.nii"):
        images.save(tmp_path / mask, images.block())
    for name, text in {"a.json": "{}", "c.json": "{}", "c.tsv": "x", "events.tsv": EVENTS}.items():
        (tmp_path / name).write_text(text)
    data = {"bold": "a.hdr", "confounds": "c.tsv", "brain_mask": "brain.nii"}
    data |= {"events": "events.tsv", "rois": {name: {"mask": "mask.img"} for name in ("R1", "R2")}}
    study = write_study(tmp_path / "study.yaml", {"data": data, "model": MODEL})

    def inputs():
        plan = plan_of(study)
        return {*plan.input_files("study"), *plan.extraction_inputs("study", "sub-01")}

    before = inputs()
    (tmp_path / file).touch()
    assert inputs() == before and len(before) == 2
    with (tmp_path / file).open("ab") as changed:
        changed.write(b" ")
    os.utime(tmp_path / file, (0, 0))
    assert not inputs() & before


def test_the_dcms_that_gcms_name_count(tmp_path):
    files = [save(tmp_path / f"sub-0{n}.mat", DCM=small_dcm(n)) for n in (1, 2)]
    gcm = save(tmp_path / "GCM.mat", GCM=cells(["sub-01.mat"], ["sub-02.mat"]))
    models = [save(tmp_path / f"{name}.mat", DCM=small_dcm(Y=None)) for name in ("full", "plain")]
    space = save(tmp_path / "space.mat", GCM=cells(["full.mat", "plain"]))
    study = {"data": {"gcm": "GCM.mat"}, "group": {"templates": "space.mat"}}
    plan = plan_of(write_study(tmp_path / "study.yaml", study))
    assert set(paths(plan.input_files("study"))) == {gcm, *files}
    assert paths(plan.template_files("study", ("templates",))) == [space, *models]


@pytest.fixture
def reads(monkeypatch):
    """The files that are read for their checksum. No file counts as too recent to be trusted."""
    names, digest = [], hashlib.file_digest
    monkeypatch.setattr(manifests, "TICK_NANOSECONDS", -1)
    monkeypatch.setattr(hashlib, "file_digest", lambda *a: names.append(a[0].name) or digest(*a))
    return names


def test_a_file_is_read_again_only_if_it_was_written(tmp_path, reads):
    (file := tmp_path / "data").write_bytes(b"old")

    def checksum():
        return manifests.Checksums(tmp_path / "store").of([file])[str(file)]

    assert checksum() == checksum() == hashlib.sha256(b"old").hexdigest()
    assert len(reads) == 1
    time.sleep(0.02)  # A tick of the kernel's clock.
    change_in_secret(file, b"old", b"new")
    assert checksum() == hashlib.sha256(b"new").hexdigest()
    (tmp_path / "store").write_text("[damaged")
    assert checksum() == checksum() and len(reads) == 3


def test_a_file_just_written_is_not_trusted_to_stay(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(manifests, "TICK_NANOSECONDS", 10**12)
    (file := tmp_path / "data").touch()
    for _ in range(2):
        manifests.Checksums(tmp_path / "store").of([file])
    assert len(reads) == 2


def test_a_cluster_job_reads_nothing_and_finds_the_planners_manifest(tmp_path, reads):
    study = write_image_study(tmp_path, ["a"])
    for events in (EVENTS, EVENTS + "140\t2\tu\n", EVENTS):  # The last is a return to the first.
        time.sleep(0.02)
        (tmp_path / "events.tsv").write_text(events)
        planned = plan_of(study).input_files("study")
        reads.clear()
        assert plan_of(study, is_planning=False).input_files("study") == planned
        assert not reads


def test_what_cannot_be_read_or_written_is_named(tmp_path):
    (file := tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"file: cannot be written"):
        manifests.Manifests(file, is_planning=True).of("cohort", lambda: [file])
    with pytest.raises(InputError, match=r"absent: cannot be read.*\n.*: is not a file"):
        manifests.Checksums(tmp_path / "store").of([tmp_path / "absent", tmp_path])
