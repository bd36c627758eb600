"""Simulated estimates, laid out as SPM lays out those of spectral fMRI and of evoked responses.

layout = spectral(["PCC", "mPFC"])
save_gcm(path, layout, means, covariances)  # of layout.names, under layout.prior
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from spm_files import cells, save

from hugedcm.group.gaussian import Gaussian


def vectorised(value):
    if isinstance(value, dict):
        return np.concatenate([vectorised(one) for one in value.values()])
    if isinstance(value, list):
        return np.concatenate([vectorised(one) for one in value])
    return np.ravel(value, order="F")


def shaped(vector, like):
    """The vector in MATLAB's form of `like`, in which lists stand for cell arrays."""
    entries = iter(vector)

    def fill(part):
        if isinstance(part, dict):
            return {name: fill(one) for name, one in part.items()}
        if isinstance(part, list):
            return cells([fill(one) for one in part])
        values = np.array([next(entries) for _ in range(part.size)], vector.dtype)
        return values.reshape(part.shape, order="F")

    return fill(like)


@dataclass(frozen=True)
class Layout:
    expectations: dict
    variances: dict
    description: dict  # The DCM's other fields.
    names: tuple  # Of the free parameters.

    @property
    def free(self):
        return np.flatnonzero(vectorised(self.variances))

    @property
    def prior(self):
        variances = vectorised(self.variances)[self.free]
        return Gaussian(vectorised(self.expectations)[self.free], np.diag(variances))

    def dcm(self, mean, covariance, prior=None, form="struct", **fields):
        """`form` is that of M.pC: `struct`, `vector` or `matrix`. Only the last has covariances."""
        fixed = vectorised(self.expectations)
        prior = (prior or self.prior).embedded(self.free, fixed)
        posterior = Gaussian(mean, covariance).embedded(self.free, fixed)
        forms = {
            "struct": shaped(prior.variance, self.variances),
            "vector": prior.variance[:, None].copy(),
            "matrix": prior.covariance,
        }
        estimate = {
            "M": {"pE": shaped(prior.mean, self.expectations), "pC": forms[form]},
            "Ep": shaped(posterior.mean, self.expectations),
            "Cp": scipy.sparse.csc_array(posterior.covariance),
        }
        return self.description | estimate | fields


def spectral(regions=("PCC", "mPFC")):
    """A fully connected resting-state DCM."""
    n = len(regions)
    sizes = {"A": (n, n), "B": (n, n, 0), "C": (n, 0), "D": (n, n, 0), "transit": (n, 1)}
    sizes |= {"decay": (1, 1), "epsilon": (1, 1), "a": (2, 1), "b": (2, 1), "c": (1, n)}
    expectations = {field: np.zeros(size) for field, size in sizes.items()}
    expectations["A"] = (1 - np.eye(n)) / 128
    variances = {
        field: np.full(size, 1 / 64 if len(field) == 1 else 1 / 256)
        for field, size in sizes.items()
    }
    description = {
        "Y": {"name": cells(list(regions))},
        "U": {"name": cells(["null"])},
        "options": {"analysis": "CSD", "induced": 1},
    }
    names = (
        *(f"A[{source}->{target}]" for source in regions for target in regions),
        *(f"transit[{region}]" for region in regions),
        *("decay", "epsilon", "a(1)", "a(2)", "b(1)", "b(2)"),
        *(f"c({number + 1})" for number in range(n)),
    )
    return Layout(expectations, variances, description, names)


def erp():
    """A1 drives STG, which answers; deviants change the forward connection and A1's gain."""
    forward, driven = np.array([[0.0, 0], [1, 0]]), np.array([[1.0], [0]])
    masks = [forward, forward.T, 0 * forward]
    variances = {
        "T": np.full((2, 2), 1 / 16),
        "G": np.full((2, 2), 1 / 16),
        "S": np.full((1, 2), 1 / 16),
        "A": [mask / 16 for mask in masks],
        "B": [np.array([[1.0, 0], [1, 0]]) / 8],
        "C": driven / 32,
        "H": np.full((1, 4), 1 / 16),
        "D": (1 - np.eye(2)) / 16,
        "R": np.full((1, 2), 1 / 16),
    }
    expectations = {field: np.zeros_like(value) for field, value in variances.items()}
    expectations |= {"A": [4 * mask - 4 for mask in masks], "B": [0 * forward], "C": 4 * driven - 4}
    description = {
        "Sname": cells(["A1", "STG"]),
        "xU": {"name": cells([cells(["deviant"])])},
        "options": {"analysis": "ERP", "model": "ERP", "spatial": "LFP"},
    }
    names = (
        *(f"{field}({row},{column})" for field in "TG" for column in (1, 2) for row in (1, 2)),
        *("S(1)", "S(2)", "A[forward:A1->STG]", "A[backward:STG->A1]"),
        *("B[deviant:A1->A1]", "B[deviant:A1->STG]", "C[input1->A1]"),
        *("H(1)", "H(2)", "H(3)", "H(4)", "D[A1->STG]", "D[STG->A1]", "R(1)", "R(2)"),
    )
    return Layout(expectations, variances, description, names)


def observed(prior, truth, random, strength=3.0):
    """The exact posterior after a random linear measurement. The prior may be singular."""
    size = len(truth)
    design = strength * random.normal(size=(size, size)) / (prior.sd * np.sqrt(size))
    data = design @ truth + random.normal(size=size)
    spread = design @ prior.covariance @ design.T + np.eye(size)
    gain = np.linalg.solve(spread, design @ prior.covariance).T
    covariance = prior.covariance - gain @ design @ prior.covariance
    mean = prior.mean + gain @ (data - design @ prior.mean)
    return Gaussian(mean, (covariance + covariance.T) / 2)


def save_gcm(path, layout, means, covariances, version="7", **options):
    dcms = [layout.dcm(*one, **options) for one in zip(means, covariances, strict=True)]
    return save(path, version, GCM=cells(*([dcm] for dcm in dcms)))
