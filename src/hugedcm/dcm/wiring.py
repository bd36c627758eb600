"""A network as the index arrays that the kernels follow."""

from functools import cache

import numpy as np

from hugedcm.dcm.block import Wiring
from hugedcm.dcm.model import Model


@cache
def wire(model: Model) -> Wiring:
    network = model.network
    couplings = [network.couplings[index] for index in network.upstream_first]
    inputs = {name: 1 + index for index, name in enumerate(network.inputs)}
    regions = {name: index for index, name in enumerate(network.regions)}
    activities = {name: 1 + len(inputs) + index for name, index in regions.items()}
    ends = [
        ((inputs if one.kind == "C" else activities)[one.source], regions[one.target])
        for one in couplings
    ]
    loops = [(activities[name], index) for name, index in regions.items()]
    connections = list(dict.fromkeys(loops + [end for end in ends if end[0] > len(inputs)]))
    edges = list(dict.fromkeys(connections + ends))
    gates = [
        0 if one.gate is None else (inputs if one.kind == "B" else activities)[one.gate]
        for one in couplings
    ]
    reached = [network.reached_from([one.target]) for one in couplings]
    return Wiring(
        edge_source=np.array([source for source, _ in edges], dtype=np.int64),
        edge_target=np.array([target for _, target in edges], dtype=np.int64),
        coupling_edge=np.array([edges.index(end) for end in ends], dtype=np.int64),
        coupling_gate=np.array(gates, dtype=np.int64),
        connections=len(connections),
        reach=np.array(
            [max(p + 1 for p, own in enumerate(reached) if name in own) for name in regions]
        ),
        nonlinear=any(one.kind == "D" for one in couplings),
        log_self=model.log_self,
    )
