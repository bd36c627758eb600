"""How often Gaussian-process optimisation and plain local search find the maximum of sinc(kx).

As in Table 1 of Lomakina et al. (2015), the Gaussian process starts at random, has no local
search and makes up to 100 proposals. The paper's text gives no interval, number of first points
or criterion of success; those below are ours.
"""

import argparse
from typing import get_args

import numpy as np
from scipy.optimize import minimize

from hugedcm.dcm.arrays import Array
from hugedcm.subject.gaussian_process import Kernel, maximise

BOUNDS = np.array([[-10.0, 10.0]])
FIRST_POINTS = 2
FOUND = 0.999  # The maximum is 1, and the next highest 0.128.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--k", type=float, default=5.0)
    arguments = parser.parse_args()
    seeds = range(arguments.runs)

    def sinc(points: Array) -> Array:
        return np.sinc(arguments.k * points[..., 0] / np.pi)

    for kernel in get_args(Kernel):
        runs = [
            maximise(sinc, BOUNDS, None, kernel, random, initial=FIRST_POINTS, target=FOUND)
            for random in map(np.random.default_rng, seeds)
        ]
        needed = [run.proposals for run in runs if run.value >= FOUND]
        effort = (
            f", after {np.mean(needed):.1f} +- {np.std(needed):.1f} proposals" if needed else ""
        )
        print(f"{kernel}: {len(needed)} of {len(runs)}{effort}")

    starts = [np.random.default_rng(seed).uniform(*BOUNDS.T) for seed in seeds]
    heights = [-minimize(lambda x: -sinc(x), start, method="BFGS").fun for start in starts]
    print(f"BFGS from one random start: {sum(h >= FOUND for h in heights)} of {len(starts)}")


if __name__ == "__main__":
    main()
