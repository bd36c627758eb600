"""The arrays that the kernels work on: one block of runs, a run in each lane."""

from typing import NamedTuple

from hugedcm.dcm.arrays import Array, Indices

# The states of a region: activity, vasodilatory signal, and the logarithms of flow, volume and
# deoxyhaemoglobin.
X, S, F, V, Q = range(5)
STATES = 5
# Beside them are kept f, v^(1/8), 1/q, 1/f and (1 - rho)^(1/f).
FLOW, VOLUME_ROOT, PER_Q, PER_FLOW, KEPT = range(STATES, STATES + 5)
STATES_AND_POWERS = 10


class Wiring(NamedTuple):
    """The network as index arrays over the signals [1, inputs, activities].

    An edge carries one signal to one region. Its gain is the sum of its couplings, each times the
    signal that gates it. The first edges are the self-connections, in the order of the regions;
    then come the other connections, then the driving inputs.
    """

    edge_source: Indices
    edge_target: Indices
    coupling_edge: Indices
    coupling_gate: Indices
    connections: int  # How many edges start at a region.
    reach: Indices  # For each region, how many of the first couplings can influence it.
    nonlinear: bool  # Whether a region gates any coupling.
    log_self: bool


class Block(NamedTuple):
    """What is known of the runs before they are integrated. The lane is the last axis."""

    couplings: Array  # (couplings,), upstream first
    transit_rate: Array  # (regions,): 1 / tau
    decay_rate: Array  # (regions,): kappa
    bold_weights: Array  # (3,): k1, k2, epsilon
    inputs: Array  # (scans * steps_per_scan, inputs)
    dt: Array  # (scans,): zero once a run has ended, which freezes its lane
    epochs: Indices  # (steps,), no lanes: stays the same while inputs and dt do
    read_at: Indices  # (regions,), no lanes: the step within a scan at which BOLD is read
    steps_per_scan: int
    rho: float


class Scratch(NamedTuple):
    """Working memory for one step."""

    epoch: Indices  # (1,), no lanes: the one that the weights are for
    signals: Array  # (1 + inputs + regions,)
    weights: Array  # (edges,): the edge's weight, times dt
    slopes: Array  # (edges,): the weight's derivative by the gain, times dt
    change: Array  # (regions,): this step's change of activity
    tangent_change: Array  # (regions, couplings): the same for its sensitivities
