"""The published method, written apart from the product: scalar Euler steps on dense matrices, with
the library's exp and pow, and a Jacobian by central differences.

Tests use it as an independent check, and benchmarks as their baseline.
"""

import math
from functools import partial

import numba
import numpy as np


@numba.njit(error_model="numpy")
def _integrate(a, b, c, d, tau, kappa, k, u, dt, steps, read_at, log_self, rho):
    regions, inputs = c.shape
    x, s, lnf, lnv, lnq, dx = np.zeros((6, regions))
    bold = np.zeros((len(u) // steps, regions))
    scan = np.zeros(regions, dtype=np.int64)
    for t in range(len(u) + 1):
        for i in range(regions):
            if t == scan[i] * steps + read_at[i] and scan[i] < len(bold):
                v, q = math.exp(lnv[i]), math.exp(lnq[i])
                bold[scan[i], i] = 4 * (k[0] * (1 - q) + k[1] * (1 - q / v) + k[2] * (1 - v))
                scan[i] += 1
        if t == len(u):
            break
        for i in range(regions):
            total = 0.0
            for j in range(regions):
                gain = a[i, j]
                for m in range(inputs):
                    gain += u[t, m] * b[m, i, j]
                for m in range(len(d)):
                    gain += x[m] * d[m, i, j]
                total += (-0.5 * math.exp(gain) if log_self and i == j else gain) * x[j]
            for m in range(inputs):
                total += c[i, m] * u[t, m] / 16
            dx[i] = total
        for i in range(regions):
            f, v, q = math.exp(lnf[i]), math.exp(lnv[i]), math.exp(lnq[i])
            outflow, extraction = v ** (1 / 0.32), (1 - (1 - rho) ** (1 / f)) / rho
            lnq[i] += dt * (f * extraction - outflow * q / v) / (tau[i] * q)
            lnv[i] += dt * (f - outflow) / (tau[i] * v)
            lnf[i] += dt * s[i] / f
            s[i] += dt * (x[i] - kappa[i] * s[i] - 0.32 * (f - 1))
            x[i] += dt * dx[i]
    return bold


def scalar_integration(model, design, parameters):
    """A function that integrates, with the matrices already made."""
    network, steps = model.network, model.steps_per_scan
    regions, inputs = network.regions, network.inputs
    n, nonlinear = len(regions), any(one.kind == "D" for one in network.couplings)
    a, b = np.zeros((n, n)), np.zeros((len(inputs), n, n))
    c, d = np.zeros((n, len(inputs))), np.zeros((n * nonlinear, n, n))
    for one, value in zip(network.couplings, parameters, strict=False):
        to = regions.index(one.target)
        if one.kind == "A":
            a[to, regions.index(one.source)] = value
        elif one.kind == "B":
            b[inputs.index(one.gate), to, regions.index(one.source)] = value
        elif one.kind == "C":
            c[to, inputs.index(one.source)] = value
        else:
            d[regions.index(one.gate), to, regions.index(one.source)] = value
    transit, decay = np.reshape(parameters[len(network.couplings) : -1], (2, n))
    theta0, r0 = {1.5: (40.3, 25), 3: (80.6, 110), 7: (188, 340)}[model.field_strength]
    eps, dt = math.exp(parameters[-1]), design.tr / steps
    k = np.array([4.3 * theta0 * 0.4 * design.te, eps * r0 * 0.4 * design.te, 1 - eps])
    tau, kappa = 2 * np.exp(transit), 0.64 * np.exp(decay)
    read_at = np.round(design.slice_times / dt).astype(int)
    conventions = steps, read_at, model.log_self, model.rho
    return partial(_integrate, a, b, c, d, tau, kappa, k, design.inputs, dt, *conventions)


def scalar_bold(model, design, parameters):
    return scalar_integration(model, design, parameters)()[-design.scans :]


def scalar_jacobian(model, design, parameters, step=1e-5):
    """The signal, and the Jacobian (scans, regions, parameters), from 2P + 1 integrations."""
    columns = [
        scalar_bold(model, design, parameters + one) - scalar_bold(model, design, parameters - one)
        for one in step * np.eye(len(parameters))
    ]
    return scalar_bold(model, design, parameters), np.stack(columns, axis=2) / (2 * step)
