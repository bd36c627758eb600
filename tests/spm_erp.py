"""SPM's DCM for evoked responses in plain NumPy, and its reference files in our terms."""

import re

import numpy as np
from scipy.linalg import expm

from hugedcm.models.erp.network import INTRINSIC, PATHWAYS, SYNAPSES, SourceNetwork

FIVE_SOURCES = ("lA1", "rA1", "lSTG", "rSTG", "rIFG")


def network_of(reference, **changes):
    count = len(reference["c"])
    sources = FIVE_SOURCES if count == 5 else ("A1", "STG")

    def connections(mask):
        return tuple((sources[j], sources[i]) for j, i in np.argwhere(mask.T))

    return SourceNetwork(
        sources,
        tuple(sources[i] for i in np.flatnonzero(reference["c"])),
        *map(connections, reference["a"]),
        modulating={"deviant": connections(reference["b"][0])},
        **{"has_dipoles": count == 5} | changes,
    )


def spm_names(n):
    """Those of SPM's whole parameter vector, for n sources, one effect and one input."""
    square = [(i, j) for j in range(1, n + 1) for i in range(1, n + 1)]
    return [
        *(f"{kind}({i},{j})" for kind in "TG" for j in (1, 2) for i in range(1, n + 1)),
        *("S(1)", "S(2)"),
        *(f"{kind}({i},{j})" for kind in ("A1", "A2", "A3", "B1") for i, j in square),
        *(f"C({i},1)" for i in range(1, n + 1)),
        *(f"H({i})" for i in range(1, 5)),
        *(f"D({i},{j})" for i, j in square),
        *("R(1,1)", "R(1,2)"),
    ]


def our_name(spm_name, sources):
    """`A[forward:A1->STG]` for `A1(2,1)`."""
    kind, cell, subscripts = re.fullmatch(r"([A-Z])(\d?)\((.*)\)", spm_name).groups()
    i, j = (int(one) - 1 for one in (subscripts + ",1").split(",")[:2])
    match kind:
        case "A":
            inside = f"{PATHWAYS[int(cell) - 1]}:{sources[j]}->{sources[i]}"
        case "B" | "D":
            inside = f"{'deviant:' * (kind == 'B')}{sources[j]}->{sources[i]}"
        case "C":
            inside = f"input1->{sources[i]}"
        case "T" | "G":
            inside = f"{SYNAPSES[j]}:{sources[i]}"
        case "H":
            inside = INTRINSIC[i]
        case "S":
            inside = ("slope", "threshold")[i]
        case "R":
            inside = f"{('onset', 'width')[j]}:input1"
    return f"{kind}[{inside}]"


def places_of(reference, network):
    """Where SPM's vector has each of our neuronal parameters."""
    names = [our_name(str(name), network.sources) for name in reference["names"]]
    return np.array([names.index(name) for name in network.neuronal_names])


def plain_voltages(theta, n, effect, samples, dt, onset=60.0, duration=16.0):
    """The nine states (samples, 9, n) of SPM's scheme, from its whole parameter vector."""
    sizes = np.cumsum([2 * n, 2 * n, 2, 3 * n * n, n * n, n, 4, n * n])
    T, G, S, A, B, C, H, D, R = np.split(theta, sizes)
    change = effect * B.reshape(n, n).T
    forward, backward, lateral = (
        strength * np.exp(one.T + change) * (n > 1)
        for strength, one in zip((32, 16, 4), A.reshape(3, n, n), strict=True)
    )
    te, ti = 0.008 * np.exp(T[:n]), 0.016 * np.exp(T[n:])
    he, hi = 4 * np.exp(G[:n] + change.diagonal()), 32 * np.exp(G[n:])
    r1, r2 = np.exp(S) * (2 / 3, 1 / 3)
    g, gain = np.exp(H) * (128, 102.4, 32, 32), 2 * np.exp(C)
    upward, downward = forward + lateral, backward + lateral

    def flow(state, u):
        x = state.reshape(9, n)
        s = 1 / (1 + np.exp(-r1 * (x - r2))) - 1 / (1 + np.exp(r1 * r2))
        down = downward @ s[8]
        return np.concatenate(
            [
                *(x[3], x[4], x[5]),
                (he * (upward @ s[8] + g[0] * s[8] + gain * u) - 2 * x[3] - x[0] / te) / te,
                (he * (down + g[1] * s[0]) - 2 * x[4] - x[1] / te) / te,
                (hi * g[3] * s[6] - 2 * x[5] - x[2] / ti) / ti,
                x[7],
                (he * (down + g[2] * s[8]) - 2 * x[7] - x[6] / te) / te,
                x[4] - x[5],
            ]
        )

    size, nudge = 9 * n, np.exp(-8)
    jacobian = np.array([flow(nudge * one, 0) for one in np.eye(size)]).T / nudge
    between = np.where(np.eye(n), 0.002, 0.016 * np.exp(D.reshape(n, n).T))
    delays = np.tile(between, (9, 9)) * (1 - np.eye(size))
    operator = np.linalg.inv(np.eye(size) + delays * jacobian)
    block = np.block([[operator @ jacobian, operator], [np.zeros((size, 2 * size))]])
    step = expm(dt * block)[:size, size:]
    times = 1000 * dt * np.arange(1, samples + 1)
    inputs = 32 * np.exp(-(((times - onset - 128 * R[0]) / (duration * np.exp(R[1]))) ** 2) / 2)
    state, states = np.zeros(size), []
    for u in inputs:
        state = state + step @ flow(state, u)
        states.append(state)
    return np.reshape(states, (samples, 9, n))
