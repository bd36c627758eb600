"""The BOLD equation, its sensitivities and their adjoint.

y = V0 (k1 (1 - q) + k2 (1 - q / v) + (1 - eps) (1 - v)),   k2 proportional to eps
"""

from typing import NamedTuple

from hugedcm.core.compilation import inlined
from hugedcm.core.exponential import exp
from hugedcm.core.lanes import Lanes, add_products_to, add_to, load, position, store
from hugedcm.models.fmri.kernels.block import Adjoint, Block, Q, Trail, V
from hugedcm.models.fmri.kernels.fields import Field
from hugedcm.models.fmri.kernels.transfer import Column

RESTING_VOLUME = 4.0  # V0, in percent
RESTING_EXTRACTION = 0.4  # E0
BY_V, BY_Q, BY_EPSILON, BOLD = range(4)  # The columns of `Trail.readings`.


def bold_factors(field: Field, te: float) -> tuple[float, float]:
    """k1, and k2 / eps."""
    exposure = RESTING_EXTRACTION * te
    return 4.3 * field.frequency_offset * exposure, field.relaxation_slope * exposure


class Reading(NamedTuple):
    """The signal, and its derivatives by ln v, ln q and epsilon."""

    bold: Lanes
    v: Lanes
    q: Lanes
    e: Lanes
    vv: Lanes
    vq: Lanes
    ve: Lanes


@inlined
def _read_bold(block: Block, trail: Trail, region: int) -> Reading:
    states, eps = trail.states, RESTING_VOLUME * load(trail.signal_ratio, (0,))
    k1, k2 = RESTING_VOLUME * load(block.bold_factors, (0,)), eps * load(block.bold_factors, (1,))
    k3 = RESTING_VOLUME - eps
    within = position(block.read_at, region)
    v, q = exp(load(states, (within, region, V))), exp(load(states, (within, region, Q)))
    inside = k2 * q / v
    return Reading(
        bold=k1 * (1.0 - q) + (k2 - inside) + k3 * (1.0 - v),
        v=inside - k3 * v,
        q=0.0 - k1 * q - inside,
        e=(k2 - inside) - eps * (1.0 - v),
        vv=0.0 - inside - k3 * v,
        vq=inside,
        ve=inside + eps * v,
    )


@inlined
def take_reading(block: Block, trail: Trail, region: int) -> None:
    reading = _read_bold(block, trail, region)
    store(trail.readings, (region, BY_V), reading.v)
    store(trail.readings, (region, BY_Q), reading.q)
    store(trail.readings, (region, BY_EPSILON), reading.e)
    store(trail.readings, (region, BOLD), reading.bold)


@inlined
def read_column(trail: Trail, column: Column, region: int) -> Lanes:
    """The entries of the Jacobian, from the sensitivities at the reading."""
    slopes = trail.readings
    return load(slopes, (region, BY_V)) * column.v + load(slopes, (region, BY_Q)) * column.q


@inlined
def pull_back_read_column(
    trail: Trail, adjoint: Adjoint, column: Column, bar: Column, region: int, entry_bar: Lanes
) -> Column:
    """Reverse `read_column`, and return the column's bar with its share added."""
    add_products_to(adjoint.readings, (region, BY_V), entry_bar, column.v)
    add_products_to(adjoint.readings, (region, BY_Q), entry_bar, column.q)
    v, q = load(trail.readings, (region, BY_V)), load(trail.readings, (region, BY_Q))
    return Column(bar.s, bar.f, bar.v + entry_bar * v, bar.q + entry_bar * q)


@inlined
def pull_back_reading(block: Block, trail: Trail, adjoint: Adjoint, region: int, e: Lanes) -> None:
    """Reverse `take_reading`. `e` is the bar of the Jacobian's entry for epsilon."""
    reading = _read_bold(block, trail, region)
    v, q = load(adjoint.readings, (region, BY_V)), load(adjoint.readings, (region, BY_Q))
    add_to(adjoint.state, (region, V), reading.vv * v + reading.vq * q + reading.ve * e)
    add_to(adjoint.state, (region, Q), reading.vq * (v - e) + reading.q * q)
    epsilon = len(adjoint.parameters) - 1
    add_to(adjoint.parameters, (epsilon,), reading.ve * v - reading.vq * q + reading.e * e)
