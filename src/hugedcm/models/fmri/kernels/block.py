"""The arrays that the kernels work on: one block of runs, a run in each lane.

Shapes leave out the lane, which is the last axis of every array of real numbers. `within` counts
the Euler steps of one scan. A name that ends in `bar` is the adjoint of the name without it.

A `tangent` holds the sensitivities of all states between two scans: to the couplings, and then to
the region's own transit and decay.
"""

from typing import NamedTuple

from hugedcm.core.arrays import Array, Indices

# The states of a region: activity, vasodilatory signal, and the logarithms of flow, volume and
# deoxyhaemoglobin.
X, S, F, V, Q = range(5)
STATES = 5
# Beside them are kept the costly terms of a step: f, 1 / f, (1 - rho)^(1/f), and then, each times
# dt / tau, f / v, v^beta and 1 / (rho q).
FLOW, PER_FLOW, KEPT, INFLOW, OUTFLOW, SUPPLY_RATE = range(STATES, STATES + 6)
STATES_AND_TERMS = 11
TRANSFER_ENTRIES = 11
STEP_BARS = 12


class Wiring(NamedTuple):
    """The network as index arrays over the signals [1, inputs, activities].

    An edge carries one signal to one region. Its gain is the sum of its couplings, each times the
    signal that gates it. The first edges are the self-connections, in the order of the regions;
    then come the other connections, then the driving inputs.

    Sensitivities travel between regions along the connections, and from the region that gates a
    coupling to the coupling's target.

    A list of links has the other end and the weight's column of each, region after region. It
    leaves out the self-connections. A region's links end with -1: a loop of unknown length is one
    that the compiler does not unroll.
    """

    order: Indices  # The network's index of each of the kernels' parameters.
    edge_source: Indices
    edge_target: Indices
    coupling_edge: Indices
    coupling_gate: Indices
    coupling_source: Indices
    coupling_target: Indices
    connections: int  # How many edges start at a region.
    edges_into: Indices  # From signals.
    links_into: Indices  # Of sensitivities, from regions.
    links_out_of: Indices  # The same, to regions.
    reach: Indices  # For each region, how many of the first couplings can influence it.
    log_self: bool


class Block(NamedTuple):
    """The designs of the runs."""

    bold_factors: Array  # (2,): k1, and k2 / eps
    inputs: Array  # (scans * steps_per_scan, inputs)
    dt: Array  # (scans,): zero once a run has ended, which freezes its lane
    weighed_at: Indices  # (scans * steps_per_scan,): the `within` at which the weights last changed
    read_at: Indices  # (regions,): the `within` at which BOLD is read
    steps_per_scan: int
    rho: float


class Trail(NamedTuple):
    """Working memory: the parameters, and what happens at each step of one scan."""

    parameters: Array  # (parameters,): in the network's order, but the couplings upstream first
    couplings: Array  # A view of the first of them.
    transit_rate: Array  # (regions,): 1 / tau
    decay_rate: Array  # (regions,): kappa
    signal_ratio: Array  # (1,): eps
    states: Array  # (steps + 1, regions, STATES_AND_TERMS)
    signals: Array  # (steps, 1 + inputs + regions)
    weights: Array  # (steps, edges), times dt; with D also each coupling's, that of its gate's link
    slopes: Array  # (steps, edges): a weight's derivative by the gain
    push_factors: Array  # (steps, couplings): times the source, the direct effect on dt dx/dtheta
    readings: Array  # (regions, 4): BOLD's derivatives by ln v, ln q and epsilon, and BOLD
    transfers: Array  # (steps + 2, regions, TRANSFER_ENTRIES); see `transfer.py`
    own_pushes: Array  # (regions, STATES, 4): what each piece adds to transit's and decay's columns
    activity_tangents: Array  # (steps + 1, regions, SHEAF): dt dx/dtheta for one sheaf of couplings


class Adjoint(NamedTuple):
    """Working memory of the backward pass over one scan."""

    parameters: Array  # As in the trail.
    state: Array  # (regions, STATES)
    signals: Array  # (1 + inputs + regions,)
    effects: Array  # (edges,): of an edge's slope times its source
    weights: Array  # As in the trail, for every step.
    pushes: Array  # (steps, couplings): of those direct effects
    readings: Array  # (regions, 2): of the first two in the trail
    drives: Array  # (steps, regions, STATES): sum over couplings of tangent_bar times dx/dtheta
    overlaps: Array  # (2, regions, TRANSFER_ENTRIES): that of tangent_bar times tangent
    steps: Array  # (steps, regions, STEP_BARS)
    activity_tangents: Array  # As in the trail.
    tangent: Array  # (regions, STATES, couplings in whole sheaves + 2)
