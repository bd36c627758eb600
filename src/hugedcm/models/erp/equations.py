"""The neural mass as a list of terms, each a coefficient times one signal.

Every coefficient, and every delay, is a constant times the exponential of a sum of parameters. So
one table gives the equations and all their derivatives. A synapse with gain H and time constant T
turns its drive into a voltage v through v' = i and i' = H drive / T - 2 i / T - v / T^2.

SPM keeps nine states for a source. Its pyramidal voltage is the excitatory less the inhibitory
potential at all times, so the excitatory one is left out here. Times are in seconds.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.models.erp.network import INTRINSIC, SourceNetwork

# Blocks of the signals, each with an entry for every source: four voltages, four currents, and
# the firing rates that go with the first three voltages. The inputs follow.
STELLATE, INTERNEURONS, PYRAMIDAL, INHIBITION = range(4)
INTO_STELLATE, INTO_INTERNEURONS, EXCITING_PYRAMIDAL, INHIBITING_PYRAMIDAL = range(4, 8)
STATES, POPULATIONS = 8, 3

TIME_CONSTANTS = {"excitatory": 0.008, "inhibitory": 0.016}
GAINS = {"excitatory": 4.0, "inhibitory": 32.0}
EXTRINSIC_STRENGTHS = {"forward": 32.0, "backward": 16.0, "lateral": 4.0}
EXTRINSIC_TARGETS = {
    "forward": (INTO_STELLATE,),
    "backward": (EXCITING_PYRAMIDAL, INTO_INTERNEURONS),
    "lateral": (INTO_STELLATE, EXCITING_PYRAMIDAL, INTO_INTERNEURONS),
}
# In the order of `INTRINSIC`: the population that fires, the current that it drives, the strength.
INTRINSIC_WIRING = (
    (PYRAMIDAL, INTO_STELLATE, 128.0),
    (STELLATE, EXCITING_PYRAMIDAL, 102.4),
    (PYRAMIDAL, INTO_INTERNEURONS, 32.0),
    (INTERNEURONS, INHIBITING_PYRAMIDAL, 32.0),
)
INPUT_STRENGTH = 2.0
INTRINSIC_DELAY, EXTRINSIC_DELAY = 0.002, 0.016


class Term(NamedTuple):
    """One summand of the rate of change of state `target`."""

    target: int
    signal: int
    constant: float
    exponents: list[tuple[str, float]]  # Parameters that the network lacks count as zero.
    delay: float
    delay_parameter: str = ""


def _terms_of(network: SourceNetwork, here: str, effects: Mapping[str, float]) -> Iterator[Term]:
    """The equations of one source, in a condition that has these values of the effects."""
    count = len(network.sources)

    def at(block: int, source: str = here) -> int:
        return block * count + network.sources.index(source)

    def changes(source: str) -> list[tuple[str, float]]:
        return [(f"B[{effect}:{source}->{here}]", value) for effect, value in effects.items()]

    def synapse(current: int) -> str:
        return "inhibitory" if current == INHIBITING_PYRAMIDAL else "excitatory"

    def driven(current: int, signal: int, strength: float, *scales: tuple[str, float]) -> Term:
        kind = synapse(current)
        exponents = [*scales, (f"G[{kind}:{here}]", 1), (f"T[{kind}:{here}]", -1)]
        exponents += changes(here) if kind == "excitatory" else []
        constant = strength * GAINS[kind] / TIME_CONSTANTS[kind]
        return Term(at(current), signal, constant, exponents, INTRINSIC_DELAY)

    for current, voltages in (
        (INTO_STELLATE, [STELLATE]),
        (INTO_INTERNEURONS, [INTERNEURONS]),
        (EXCITING_PYRAMIDAL, [PYRAMIDAL, INHIBITION]),
        (INHIBITING_PYRAMIDAL, [INHIBITION]),
    ):
        time, name = TIME_CONSTANTS[synapse(current)], f"T[{synapse(current)}:{here}]"
        yield Term(at(voltages[0]), at(current), 1.0, [], INTRINSIC_DELAY)
        yield Term(at(current), at(current), -2 / time, [(name, -1)], 0.0)
        for voltage in voltages:
            yield Term(at(current), at(voltage), -1 / time**2, [(name, -2)], INTRINSIC_DELAY)
    yield Term(at(PYRAMIDAL), at(INHIBITING_PYRAMIDAL), -1.0, [], INTRINSIC_DELAY)

    for name, (firing, current, strength) in zip(INTRINSIC, INTRINSIC_WIRING, strict=True):
        yield driven(current, at(STATES + firing), strength, (f"H[{name}]", 1))
    for number, name in enumerate(network.inputs):
        strength = INPUT_STRENGTH * (1 if here in network.driving else network.absent_strength)
        signal = (STATES + POPULATIONS) * count + number
        yield driven(INTO_STELLATE, signal, strength, (f"C[{name}->{here}]", 1))

    # SPM gives a lone source no extrinsic connection, not even an absent one to itself.
    for source, (pathway, listed) in product(
        network.sources if count > 1 else (), network.pathways.items()
    ):
        presence = 1 if (source, here) in listed else network.absent_strength
        scales = (f"A[{pathway}:{source}->{here}]", 1), *changes(source)
        for current in EXTRINSIC_TARGETS[pathway]:
            strength = EXTRINSIC_STRENGTHS[pathway] * presence
            term = driven(current, at(STATES + PYRAMIDAL, source), strength, *scales)
            if source != here:
                term = term._replace(delay=EXTRINSIC_DELAY, delay_parameter=f"D[{source}->{here}]")
            yield term


@dataclass(frozen=True)
class Equations:
    """The terms of one condition as arrays, for K terms and P neuronal parameters."""

    target: Indices  # (K,)
    signal: Indices  # (K,)
    state: Indices  # (K,): the state behind the signal; 0 for an input
    is_state: Mask  # (K,): whether the signal is that state itself
    is_firing: Mask  # (K,): or its firing rate
    constant: Array  # (K,)
    exponents: Array  # (K, P)
    delay: Array  # (K,)
    delay_exponents: Array  # (K, P)

    @classmethod
    def of(cls, network: SourceNetwork, effects: Mapping[str, float]) -> Self:
        every = (term for here in network.sources for term in _terms_of(network, here, effects))
        terms = [term for term in every if term.constant]
        places = {name: place for place, name in enumerate(network.neuronal_names)}
        exponents, delay_exponents = np.zeros((2, len(terms), len(places)))
        for row, term in enumerate(terms):
            for name, exponent in term.exponents:
                if name in places:
                    exponents[row, places[name]] += exponent
            if term.delay_parameter in places:
                delay_exponents[row, places[term.delay_parameter]] = 1
        signal, states = np.array([term.signal for term in terms]), STATES * len(network.sources)
        is_input = signal >= states + POPULATIONS * len(network.sources)
        return cls(
            target=np.array([term.target for term in terms]),
            signal=signal,
            state=np.where(is_input, 0, signal % states),
            is_state=signal < states,
            is_firing=(signal >= states) & ~is_input,
            constant=np.array([term.constant for term in terms]),
            exponents=exponents,
            delay=np.array([term.delay for term in terms]),
            delay_exponents=delay_exponents,
        )
