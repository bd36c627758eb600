"""SPM's bilinear approximation, written apart from the product: the nonlinear state equation is
differenced numerically, and dense matrix exponentials advance it bin by bin.
"""

import numpy as np
from scipy.linalg import expm

STEP = np.exp(-8)


def flow(matrices, states, inputs):
    a, b, c, transit, decay = (matrices[key] for key in ("A", "B", "C", "transit", "decay"))
    coupling = a + b @ inputs
    np.fill_diagonal(coupling, -np.exp(coupling.diagonal()) / 2)
    activity, signal, *logs = states.reshape(5, -1)
    inflow, volume, deoxy = np.exp(logs)
    outflow, extraction = volume ** (1 / 0.32), (1 - 0.6 ** (1 / inflow)) / 0.4
    changes = (
        coupling @ activity + c @ inputs / 16,
        activity - 0.64 * np.exp(decay) * signal - 0.32 * (inflow - 1),
        signal / inflow,
        (inflow - outflow) / (2 * np.exp(transit) * volume),
        (inflow * extraction / deoxy - outflow / volume) / (2 * np.exp(transit)),
    )
    return np.concatenate(changes)


def bilinear_bold(matrices, inputs, dt, read_bins, te=0.04):
    """The signal at the start of `read_bins` (scans, regions). Matrices are [to, from, input]."""
    regions = len(matrices["A"])
    size = 1 + 5 * regions

    def generator(level):
        change = np.array([flow(matrices, one, level) for one in STEP * np.eye(size)[:, 1:]])
        change[1:] = (change[1:] - change[0]) / STEP
        return np.vstack([np.zeros(size), change.T])

    rest = generator(np.zeros(inputs.shape[1]))
    slopes = np.array([generator(one) - rest for one in STEP * np.eye(inputs.shape[1])]) / STEP
    levels, level_of_bin = np.unique(inputs, axis=0, return_inverse=True)
    advance, path = expm(dt * (rest + np.tensordot(levels, slopes, axes=1))), [np.eye(size)[0]]
    for level in level_of_bin:
        path.append(advance[level] @ path[-1])
    v, q = (np.exp(np.array(path)[read_bins, 1 + n * regions + np.arange(regions)]) for n in (3, 4))
    ratio = np.exp(matrices["epsilon"])
    k1, k2 = 4.3 * 40.3 * 0.4 * te, ratio * 25 * 0.4 * te
    return 4 * (k1 * (1 - q) + k2 * (1 - q / v) + (1 - ratio) * (1 - v))


def matrices_of(network, parameters):
    region, stimulus = network.regions.index, network.inputs.index
    n, m = len(network.regions), len(network.inputs)
    found = {"A": np.zeros((n, n)), "B": np.zeros((n, n, m)), "C": np.zeros((n, m))}
    for one, value in zip(network.couplings, parameters, strict=False):
        source = stimulus(one.source) if one.kind == "C" else region(one.source)
        found[one.kind][region(one.target), source, *([stimulus(one.gate)] if one.gate else [])] = (
            value
        )
    transit, decay = parameters[len(network.couplings) : -1].reshape(2, n)
    return found | {"transit": transit, "decay": decay, "epsilon": parameters[-1]}
