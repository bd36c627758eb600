from dataclasses import replace

import numpy as np
import pytest
import yaml
from running import REPOSITORY

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.io.text.tables import write_table
from hugedcm.models.fmri.reading.simulated import simulated_events
from hugedcm.study.reading import read_study
from hugedcm.validation.calibration.cohorts import as_recorded, regrouped, with_defaults


def test_separation_scales_the_distance_between_groups(study):
    means = [g.parameters["A[R1->R2]"] for g in regrouped(study, 9, 0.5).simulation.groups]
    assert means == pytest.approx([0.5, 0.05])
    (only,) = regrouped(study, 9, 0, anchor=1).simulation.groups
    assert (only.subjects, only.parameters["A[R1->R2]"]) == (9, -0.4)


def test_the_calibration_meets_its_data_as_a_user_of_tables_would(tmp_path):
    source = regrouped(read_study(REPOSITORY / "config/studies/two_region.yaml"), 2, 1)
    made = cohort_of(source)
    for subject in made.subjects:
        write_table(
            tmp_path / f"{subject.id}.tsv",
            dict(zip(["R1", "R2"], subject.runs[0].bold.T, strict=True)),
        )
    first, second = simulated_events(source, made.model)
    events = {
        "onset": [*first.onsets, *second.onsets],
        "duration": [*first.durations, *second.durations],
        "trial_type": ["u1"] * len(first.onsets) + ["u2"] * len(second.onsets),
    }
    write_table(tmp_path / "events.txt", events)
    data = {"timeseries": "{participant_id}.tsv", "events": "events.txt", "slice_time": 1.9}
    content = {"data": source.given()["data"] | data, "model": source.given()["model"]}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(content))

    read, met = (
        cohort_of(read_study(tmp_path / "study.yaml")),
        as_recorded(source, with_defaults(source, {})),
    )
    assert met.model == read.model == replace(made.model, log_self=True, rho=0.4)
    for one, other in zip(met.subjects, read.subjects, strict=True):
        ours, theirs = one.runs[0], other.runs[0]
        np.testing.assert_allclose(ours.adjusted_bold, theirs.adjusted_bold, atol=1e-9)
        np.testing.assert_allclose(ours.autocorrelation, theirs.autocorrelation, atol=1e-6)
        np.testing.assert_allclose(ours.design.inputs, theirs.design.inputs, atol=1e-9)
        np.testing.assert_allclose(ours.design.slice_times, theirs.design.slice_times)
