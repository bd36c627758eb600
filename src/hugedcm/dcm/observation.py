"""The BOLD equation, its sensitivities and their adjoint.

y = V0 (k1 (1 - q) + k2 (1 - q / v) + (1 - eps) (1 - v)),   k2 proportional to eps
"""

from typing import NamedTuple

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import STATES, Block, Q, V
from hugedcm.dcm.compilation import inlined
from hugedcm.dcm.exponential import exp
from hugedcm.dcm.fields import Field
from hugedcm.dcm.lanes import Lanes, add_to, load, store, zero_for

RESTING_VOLUME = 4.0  # V0, in percent
RESTING_EXTRACTION = 0.4  # E0


def bold_weights(field: Field, te: Array, eps: Array) -> tuple[Array, Array, Array]:
    """k1, k2 and eps."""
    exposure = RESTING_EXTRACTION * te
    return 4.3 * field.frequency_offset * exposure, eps * field.relaxation_slope * exposure, eps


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
def read_bold(block: Block, state: Array, region: int) -> Reading:
    k1 = RESTING_VOLUME * load(block.bold_weights, (0,))
    k2 = RESTING_VOLUME * load(block.bold_weights, (1,))
    eps = RESTING_VOLUME * load(block.bold_weights, (2,))
    k3 = RESTING_VOLUME - eps
    v, q = exp(load(state, (region, V))), exp(load(state, (region, Q)))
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
def read_jacobian(reading: Reading, tangent: Array, region: int, row: Array) -> None:
    """Fill `row` with the derivatives by the region's local parameters."""
    columns = tangent.shape[1] // STATES
    for p in range(columns):
        v, q = load(tangent, (region, p * STATES + V)), load(tangent, (region, p * STATES + Q))
        store(row, (p,), reading.v * v + reading.q * q)
    store(row, (columns,), reading.e)


@inlined
def pull_back_reading(
    reading: Reading,
    tangent: Array,
    state_bar: Array,
    tangent_bar: Array,
    gradient: Array,
    region: int,
    row_bar: Array,
) -> None:
    """Reverse `read_jacobian` and `read_bold`."""
    columns = tangent.shape[1] // STATES
    v = q = zero_for(tangent)
    for p in range(columns):
        bar = load(row_bar, (p,))
        v, q = (
            v + bar * load(tangent, (region, p * STATES + V)),
            q + bar * load(tangent, (region, p * STATES + Q)),
        )
        add_to(tangent_bar, (region, p * STATES + V), bar * reading.v)
        add_to(tangent_bar, (region, p * STATES + Q), bar * reading.q)
    e = load(row_bar, (columns,))
    add_to(state_bar, (region, V), reading.vv * v + reading.vq * q + reading.ve * e)
    add_to(state_bar, (region, Q), reading.vq * (v - e) + reading.q * q)
    add_to(gradient, (len(gradient) - 1,), reading.ve * v - reading.vq * q + reading.e * e)
