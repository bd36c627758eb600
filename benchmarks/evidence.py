"""How far differences in F are from sampled log Bayes factors, on simulated linear cohorts."""

import measuring  # noqa: F401

# isort: split
import numpy as np
from population_evidence import TRAIT_LOG_PRIOR, log_evidence
from subgroups.cohorts import free_energies, simulate

SIZES = (16, 2), (24, 3), (32, 2), (40, 4), (30, 3)  # Subjects and parameters, taken in turn.
# Distances and the trait are in SDs within a group.
COHORTS = [
    *[{}] * 4,
    *[{"trait": sd} for sd in (1, 2, 3, 4)],
    *[{"groups": 2, "distance": distance} for distance in (2, 3, 4, 5, 6, 8)],
    *[{"groups": 3, "distance": distance} for distance in (2, 3, 4, 5, 6, 8)],
]
STRUCTURES = (1, False), (2, False), (3, False), (1, True)  # Clusters, and whether with a trait.
COMPARISONS = {
    "K = 2 against one Gaussian": (1, 0),
    "K = 3 against one Gaussian": (2, 0),
    "continuum against one Gaussian": (3, 0),
    "K = 2 against the continuum": (1, 3),
}

if __name__ == "__main__":
    first, second = np.transpose(list(COMPARISONS.values()))
    errors, uncertainties = [], []
    print("For each comparison in the table's order: the sampled value, and the error of F.")
    for number, kind in enumerate(COHORTS):
        count, size = SIZES[number % len(SIZES)]
        data = simulate(7000 + number, count, size, **kind)
        sampled, spread = np.transpose(
            [log_evidence(data, *one, seed=4 * number + n) for n, one in enumerate(STRUCTURES)]
        )
        sampled[3] += TRAIT_LOG_PRIOR
        gap = free_energies(data) - sampled
        rival = (0, 3)[int(sampled[3] > sampled[0])]
        deciding = gap[1] - (max((sampled + gap)[[0, 3]]) - sampled[rival])
        errors.append([*(gap[first] - gap[second]), deciding])
        uncertainties.append(np.hypot(spread[[*first, 1]], spread[[*second, rival]]))
        name = ", ".join(f"{key} {value}" for key, value in kind.items()) or "one group"
        pairs = zip(sampled[first] - sampled[second], errors[-1][:-1], strict=True)
        cells = "".join(f"{value:9.1f} {error:+5.1f}" for value, error in pairs)
        print(f"N = {count}, P = {size}, {name:<22}{cells}", flush=True)

    print(f"\n{'Error in nats':<32}median  largest  mean signed  Monte Carlo (median, largest)")
    names = [*COMPARISONS, "K = 2 against the better one"]
    rows = zip(names, np.transpose(errors), np.transpose(uncertainties), strict=True)
    for name, error, spread in rows:
        sizes = f"{np.median(abs(error)):6.2f}{abs(error).max():9.2f}{error.mean():+13.2f}"
        print(f"{name:<32}{sizes}  {np.median(spread):.2f}, {spread.max():.2f}")
