import numpy as np
import pytest
import scipy.io
from running import REPOSITORY

from hugedcm.core.errors import InputError
from hugedcm.io.stored.subjects import load_posteriors, save_posteriors
from hugedcm.models.fmri.keys.network import NetworkDescription
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.posteriors.reading import read_spm_posteriors
from hugedcm.study.document import parse_study
from hugedcm.study.group import Group
from hugedcm.study.model_space import model_space
from hugedcm.study.reading import read_study

NETWORK = NetworkDescription(
    regions=["V1", "V5"], connections="V1 -> V5", driving={"u": "V1"}, modulating={"u": "V1 -> V5"}
).network()
FULL = {"a": [[1, 0], [1, 1]], "b": [[0, 0], [1, 0]], "c": [[1], [0]], "name": "full"}
PLAIN = FULL | {"b": np.zeros((2, 2)), "name": "plain"}


def space_of(folder, templates, **settings):
    cells = np.empty((1, len(templates)), object)
    cells[0] = templates
    scipy.io.savemat(folder / "GCM.mat", {"GCM": cells})
    group = Group(templates="GCM.mat", **settings)
    return model_space(
        group, folder / "study.yaml", FmriModel(NETWORK), ["A[V1->V5]", "B[u:V1->V5]"]
    )


def test_templates_become_switches(tmp_path):
    space = space_of(tmp_path, [FULL, PLAIN], families={"q": {"no": ["plain"], "yes": ["1"]}})
    assert space.names == ("full", "plain")
    assert space.on.tolist() == [[True, True], [True, False]]
    assert space.families == {"q": ["yes", "no"]}


@pytest.mark.parametrize(
    ("templates", "message"),
    [
        ([FULL], "a column for each of 2"),
        ([FULL, FULL], "model 2: is the same model as 'full'"),
        ([FULL, PLAIN | {"a": np.ones((2, 2))}], "has A[V5->V1], which the study's network lacks"),
        ([FULL, PLAIN | {"c": np.ones((2, 2))}], "has 2 regions and 2 inputs"),
        ([FULL, PLAIN | {"c": np.zeros((2, 1))}], "lacks C[u->V1]; add that to group.parameters"),
    ],
)
def test_templates_that_do_not_fit_are_explained(tmp_path, templates, message):
    with pytest.raises(InputError) as caught:
        space_of(tmp_path, templates)
    assert message in str(caught.value)


def test_the_tutorials_families_are_those_in_its_file(shared):
    path = shared / "data/semantic_laterality/spm/GCM_templates.mat"
    study = read_study(
        REPOSITORY / "benchmarks/semantic_laterality.yaml", {"group": {"templates": str(path)}}
    )
    network, stored = study.model.network(), scipy.io.loadmat(path, simplify_cells=True)
    names = [name for name in network.names if name.startswith("B")]
    space = model_space(study.group, study.file, FmriModel(network), names)
    assert np.array(names)[space.on[14]].tolist() == ["B[Words:rdF->rdF]"]
    for question, variable in ("task", "task"), ("level", "b_dv"), ("hemisphere", "b_lr"):
        order = list(study.group.families[question])
        numbers = [order.index(family) + 1 for family in space.families[question]]
        assert numbers == stored[f"{variable}_family"].tolist()


def spm_study(path):
    return parse_study({"name": "s", "data": {"gcm": str(path)}})


def test_spms_posteriors_are_taken_as_stored(shared, tmp_path):
    reference = shared / "reference/spm"
    read = read_spm_posteriors(spm_study(reference / "mat/GCM_three_subjects.mat"))
    save_posteriors(tmp_path / "stored.npz", read)
    subjects = load_posteriors(tmp_path / "stored.npz").subjects
    for row in range(3):
        expected = np.load(reference / f"first_level/sub-0{row + 1}.npz")
        np.testing.assert_allclose(subjects.mean[row], expected["Ep"], atol=1e-8)
        np.testing.assert_allclose(subjects.covariance[row], expected["Cp"], atol=1e-8)


@pytest.mark.parametrize("fault", ["another prior", "no usable estimate"])
def test_a_subject_whose_estimate_does_not_belong_is_named(shared, tmp_path, fault):
    gcm = scipy.io.loadmat(shared / "reference/spm/mat/GCM_three_subjects.mat")["GCM"]
    if fault == "another prior":
        gcm[1, 0]["M"][0, 0]["pC"][0, 0] *= 2
    else:
        gcm[1, 0]["Ep"][0, 0] = np.zeros((0, 0))
    scipy.io.savemat(tmp_path / "GCM.mat", {"GCM": gcm}, long_field_names=True)
    with pytest.raises(InputError, match=f"sub-02: .*row 2: .*{fault}"):
        read_spm_posteriors(spm_study(tmp_path / "GCM.mat"))
