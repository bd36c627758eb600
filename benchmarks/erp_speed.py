"""The signal and Jacobian of five sources in two conditions, against plain NumPy."""

import time

from measuring import show

# isort: split
import numpy as np
from erp_studies import PAPER_STUDY
from spm_erp import places_of, plain_voltages, spm_names

from hugedcm.models.erp.prediction import source_signals
from hugedcm.models.erp.recording import SampleTimes
from hugedcm.study.reading import read_study

SAMPLES, STEP, ROUNDS = 64, 4.0, 3


def cpu_seconds(work, repeats):
    start = time.process_time()
    results = [work() for _ in range(repeats)]
    return (time.process_time() - start) / repeats, results[0]


def main():
    network, names = read_study(PAPER_STUDY).described_model().network, spm_names(5)
    free = places_of({"names": names}, network)
    theta = np.array([-4.0 if name[0] in "AC" else 0.0 for name in names])
    theta[free] = np.random.default_rng(0).normal(0, 0.1, len(free))

    def plain():
        def signal(at):
            return np.array([plain_voltages(at, 5, x, SAMPLES, STEP / 1000)[:, 8] for x in (0, 1)])

        here = signal(theta)
        return (
            np.stack([signal(theta + x) - here for x in 1e-6 * np.eye(len(theta))[free]], -1) / 1e-6
        )

    def compiled():
        timing, parameters = SampleTimes(STEP, STEP, SAMPLES), np.append(theta[free], [0, 0])
        return source_signals(network, timing, np.array([[0.0], [1.0]]), parameters, True).jacobian

    compiled()
    rounds = [(cpu_seconds(plain, 1), cpu_seconds(compiled, 30)) for _ in range(ROUNDS)]
    slow, quick = (min(seconds for seconds, _ in own) for own in zip(*rounds, strict=True))
    (_, theirs), (_, ours) = rounds[0]
    show(f"NumPy, forward differences in {len(free)} parameters", f"{1000 * slow:.0f} ms")
    show("Compiled, with its own derivatives", f"{1000 * quick:.1f} ms")
    show("Ratio", f"{slow / quick:.0f}")
    error = np.abs(ours[..., :-2] - theirs).max() / np.abs(theirs).max()
    show("Their largest difference, over the peak", f"{error:.0e}")


if __name__ == "__main__":
    main()
