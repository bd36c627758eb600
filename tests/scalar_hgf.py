"""The HGF's log likelihood, one trial and one number at a time, apart from the product's kernel."""

import math


def scalar_log_likelihood(inputs, responses, cues, constants, noise_from_volatility):
    """Minus infinity where a precision is not positive. Numba can compile it as it stands."""
    mu2, sigma2, mu3, sigma3, kappa, omega, theta, zeta, beta = constants
    total = 0.0
    for trial in range(len(inputs)):
        u, y = inputs[trial], responses[trial]
        if math.isnan(u):
            continue
        m = 1 / (1 + math.exp(-mu2))
        if not math.isnan(y):
            b = zeta * m + (1 - zeta) * cues[trial]
            sharpness = beta * math.exp(-mu3) if noise_from_volatility else beta
            x = (2 * y - 1) * sharpness * math.log(b / (1 - b))
            total += min(x, 0.0) - math.log1p(math.exp(-abs(x)))
        v = math.exp(kappa * mu3 + omega)
        p = 1 / (sigma2 + v)
        w = v * p
        sigma2 = 1 / (p + m * (1 - m))
        d = sigma2 * (u - m)
        mu2 += d
        delta = (sigma2 + d * d) * p - 1
        pi3 = 1 / (sigma3 + theta) + kappa * kappa / 2 * w * (w + (2 * w - 1) * delta)
        if not pi3 > 0:
            return -math.inf
        sigma3 = 1 / pi3
        mu3 += sigma3 * kappa / 2 * w * delta
    return total
