"""A network as the index arrays that the kernels follow."""

from functools import cache

import numpy as np

from hugedcm.core.arrays import Indices
from hugedcm.models.fmri.kernels.block import Wiring
from hugedcm.models.fmri.model import FmriModel


@cache
def wire(model: FmriModel) -> Wiring:
    network = model.network
    couplings = [network.couplings[index] for index in network.upstream_first]
    inputs = {name: 1 + index for index, name in enumerate(network.inputs)}
    regions = {name: index for index, name in enumerate(network.regions)}
    first_region = 1 + len(inputs)
    activities = {name: first_region + index for name, index in regions.items()}
    ends = [
        ((inputs if one.kind == "C" else activities)[one.source], regions[one.target])
        for one in couplings
    ]
    loops = [(activities[name], index) for name, index in regions.items()]
    connections = list(dict.fromkeys(loops + [end for end in ends if end[0] >= first_region]))
    edges = list(dict.fromkeys(connections + ends))
    gates = [
        0 if one.gate is None else (inputs if one.kind == "B" else activities)[one.gate]
        for one in couplings
    ]
    signal_links = [(target, source, edge) for edge, (source, target) in enumerate(edges)]
    signal_links += [(ends[p][1], gate, len(edges) + p) for p, gate in enumerate(gates)]
    links = [(to, of - first_region, at) for to, of, at in signal_links if of >= first_region]
    del links[: len(regions)]  # The self-connections.
    reached = [network.reached_from([one.target]) for one in couplings]
    return Wiring(
        order=np.r_[network.upstream_first, len(couplings) : len(network.names)].astype(np.int64),
        edge_source=np.array([source for source, _ in edges], dtype=np.int64),
        edge_target=np.array([target for _, target in edges], dtype=np.int64),
        coupling_edge=np.array([edges.index(end) for end in ends], dtype=np.int64),
        coupling_gate=np.array(gates, dtype=np.int64),
        coupling_source=np.array([source for source, _ in ends], dtype=np.int64),
        coupling_target=np.array([target for _, target in ends], dtype=np.int64),
        connections=len(connections),
        edges_into=_by_region(signal_links[len(regions) : len(edges)], len(regions)),
        links_into=_by_region(links, len(regions)),
        links_out_of=_by_region([(of, to, at) for to, of, at in links], len(regions)),
        reach=np.array(
            [max(p + 1 for p, own in enumerate(reached) if name in own) for name in regions]
        ),
        log_self=model.log_self,
    )


def _by_region(links: list[tuple[int, int, int]], regions: int) -> Indices:
    """From triples of a region, the link's other end and its weight's column."""
    listed: list[int] = []
    for region in range(regions):
        listed += [number for own, *link in links if own == region for number in link] + [-1]
    return np.array(listed, dtype=np.int64)
