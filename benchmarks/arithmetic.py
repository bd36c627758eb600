"""How many multiply-adds the kernel needs, and how many this processor can do."""

from measuring import best_time, in_new_process

# isort: split
import numba

from hugedcm.core import lanes
from hugedcm.core.compilation import inlined
from hugedcm.core.lanes import lane_zeros, load, store
from hugedcm.models.fmri.kernels.wiring import wire


@inlined
def _multiply_adds(values, rounds):
    factor, term = load(values, (0,)), load(values, (1,))
    a, b, c, d, e = factor + 1, factor + 2, factor + 3, factor + 4, factor + 5
    f, g, h, i, j = factor + 6, factor + 7, factor + 8, factor + 9, factor + 10
    for _ in range(rounds):
        a, b, c, d = a * factor + term, b * factor + term, c * factor + term, d * factor + term
        e, f, g, h = e * factor + term, f * factor + term, g * factor + term, h * factor + term
        i, j = i * factor + term, j * factor + term
    store(values, (2,), a + b + c + d + e + f + g + h + i + j)


def _rate(bits):
    lanes.VECTOR_BYTES = bits // 8  # In a process of its own, which compiles no kernel.
    run, values = numba.njit(lambda v, n: _multiply_adds(v, n)), lane_zeros("float64", 3)
    values[:2] = 0.5
    return 10 * values.shape[1] * 10**6 / best_time(lambda: run(values, 10**6), 1000)


def peak_multiply_adds(bits):
    """Double-precision multiply-adds a second, in ten independent chains of such vectors."""
    return in_new_process(_rate, bits)


def multiply_adds(cohort):
    """Counted from the kernels, for one subject's signal and Jacobian. Padding is left out."""
    network, steps = cohort.model.network, len(cohort.subjects[0].runs[0].design.inputs)
    wiring = wire(cohort.model)
    sources = wiring.edge_source[: wiring.connections] - 1 - len(network.inputs)
    states, transfer, column = 79, 40, 4
    balloons = len(network.regions) * (states + transfer) + column * wiring.reach.sum()
    neurons = len(wiring.edge_source) + wiring.reach[sources].sum() + len(network.couplings)
    return steps * (balloons + neurons)
