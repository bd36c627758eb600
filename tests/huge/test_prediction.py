import copy
from dataclasses import replace

import numpy as np
import pytest
from running import rows

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.prediction import predict_study
from hugedcm.checks.verdicts import fit_study
from hugedcm.core.errors import InputError
from hugedcm.group.purity import matched_groups
from hugedcm.huge.prediction import predict
from hugedcm.io.stored.fit import save_fit
from hugedcm.study.document import changed


def newcomers(study, **simulation):
    return cohort_of(changed(study, {"simulation": {"seed": 5} | simulation}))


def predicted_groups(fit, known, prediction):
    names = matched_groups(fit.labels, [one.label for one in known.subjects], 2)
    return [names[cluster] for cluster in prediction.probabilities.argmax(axis=1)]


def test_new_members_join_their_group_and_the_fit_is_untouched(study, cohort, fits):
    new, before = newcomers(study), copy.deepcopy(fits[2])
    prediction = predict(fits[2], new)
    assert predicted_groups(fits[2], cohort, prediction) == [one.label for one in new.subjects]
    assert prediction.no_cluster.max() < 0.5
    np.testing.assert_array_equal(fits[2].means, before.means)
    np.testing.assert_array_equal(fits[2].cluster_intervals(), before.cluster_intervals())


@pytest.mark.parametrize("coupling", [0.05, 1.4], ids=["between the clusters", "beyond them"])
def test_outliers_belong_to_no_cluster(study, fits, coupling):
    strangers = [{"subjects": 4, "parameters": {"A[R1->R2]": coupling, "C": 0.6}}]
    prediction = predict(fits[2], newcomers(study, groups=strangers, connectivity_sd=0.01))
    assert prediction.no_cluster.min() > 0.5


def test_a_subject_alone_gets_what_it_gets_in_company(study, fits):
    new = newcomers(study)
    alone, together = (
        predict(fits[2], replace(new, subjects=new.subjects[3:4])),
        predict(fits[2], new),
    )
    np.testing.assert_allclose(alone.no_cluster[0], together.no_cluster[3], rtol=1e-6)
    np.testing.assert_allclose(alone.no_cluster[0], together.no_cluster[3], atol=1e-6)


@pytest.mark.parametrize("effects", ["shared", "per_cluster"])
def test_covariates_move_what_a_cluster_expects(study, effects):
    age = {"mean": 40, "sd": 10, "effects": {"A[R1->R2]": 0.02}}
    aged = changed(
        study,
        {
            "simulation": {"covariates": {"age": age}},
            "priors": {"effect_variance": 0.1},
            "inversion": {"covariates": ["age"], "covariate_effects": effects},
        },
    )
    known, new = cohort_of(aged), newcomers(aged)
    fit = fit_study(known, aged)[2]
    prediction = predict(fit, new)
    assert predicted_groups(fit, known, prediction) == [one.label for one in new.subjects]
    assert prediction.no_cluster.max() < 0.5

    def misreported(one):
        return replace(one, traits={"age": 80 - one.traits["age"]})

    oddest = max(new.subjects, key=lambda one: abs(one.traits["age"] - 40))
    wrong = predict(fit, replace(new, subjects=(misreported(oddest),)))
    assert wrong.no_cluster[0] > prediction.no_cluster.max()
    with pytest.raises(InputError, match="have no 'age'"):
        predict(fit, newcomers(study))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"connections": ["R1 <-> R2"]}}, r"adds A\[R2->R1\]"),
        ({"model": {"regions": ["R2", "R1"]}}, "regions are R2, R1"),
        ({"model": {"steps_per_scan": 16}}, "steps_per_scan is 16, and not 8"),
        ({"preset": "paper"}, "another preset"),
    ],
)
def test_another_model_is_refused_by_name(study, fits, changes, message):
    with pytest.raises(InputError, match=message):
        predict(fits[2], cohort_of(changed(study, changes)))


def test_the_fitted_subjects_keep_their_clusters_in_the_table(study, fits, tmp_path):
    save_fit(tmp_path / "fit.npz", fits[2])
    predict_study(tmp_path / "fit.npz", study, tmp_path / "new.tsv")
    table = rows(tmp_path / "new.tsv")
    assert list(table[0]) == ["participant_id", "cluster", "p_1", "p_2", "no_cluster", "note"]
    assert [int(row["cluster"]) - 1 for row in table] == fits[2].labels.tolist()
