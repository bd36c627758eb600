"""Single-subject fits against SPM's, and how much of the gap is SPM's bilinear approximation.

SPM expands the state equation about rest, to first order in the states and in the inputs and with
their product, and solves that exactly. The same optimiser is run on that likelihood and on ours.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from hugedcm.dcm.arrays import Array, Indices
from hugedcm.dcm.likelihood import CohortLikelihood, Statistics
from hugedcm.dcm.model import Cohort, Design, Model, Run, Subject
from hugedcm.dcm.network import Coupling, Network
from hugedcm.dcm.nuisance import orthonormal_basis
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.laplace import fit_laplace
from hugedcm.subject.priors import spm_prior

Record = dict[str, Array]

# Those whose SPM estimates are within 0.3 posterior standard deviations of the mode.
WELL_CONVERGED = (1, 6, 7, 9, 10, 11, 13, 17, 18, 37)
BINS = 16  # Of SPM's inputs, in a scan.
EXPANSION_STEP = np.exp(-8)
JACOBIAN_STEP = 1e-5
CONFOUND_VARIANCE = 1e8


def read_records(reference: Path) -> list[Record]:
    return [dict(np.load(reference / f"first_level/sub-{n:02d}.npz")) for n in WELL_CONVERGED]


def network_of(record: Record) -> Network:
    regions, inputs = record["regions"].tolist(), record["inputs"].tolist()
    couplings = [Coupling("A", regions[j], regions[i]) for i, j in np.argwhere(record["a"])]
    couplings += [
        Coupling("B", regions[j], regions[i], inputs[k]) for i, j, k in np.argwhere(record["b"])
    ]
    couplings += [Coupling("C", inputs[k], regions[i]) for i, k in np.argwhere(record["c"])]
    return Network.of(regions, inputs, couplings)


def design_of(record: Record, refinement: int = 1) -> Design:
    """SPM reads a scan one bin before its delay, and uses a TE of 0.04 s whatever is declared."""
    return Design(
        inputs=np.repeat(record["u"], refinement, axis=0),
        scans=len(record["u"]) // BINS,
        tr=float(record["TR"]),
        te=float(record["TE_used"]),
        slice_times=record["delays"] - record["dt"],
    )


def cohort_of(records: list[Record], refinement: int = 1) -> Cohort:
    runs = [
        Run(design_of(one, refinement), one["y_scaled"], orthonormal_basis(one["X0"]))
        for one in records
    ]
    subjects = tuple(Subject(str(index), (run,)) for index, run in enumerate(runs))
    return Cohort(Model(network_of(records[0]), BINS * refinement), subjects)


def parameters_of(network: Network, values: Record) -> Array:
    """SPM's matrices, indexed [to, from, input], as our vector."""
    region, stimulus = network.regions.index, network.inputs.index
    couplings = [
        values["C"][region(one.target), stimulus(one.source)]
        if one.kind == "C"
        else values["B"][region(one.target), region(one.source), stimulus(one.gate)]
        if one.gate
        else values["A"][region(one.target), region(one.source)]
        for one in network.couplings
    ]
    decay = np.full(len(network.regions), values["decay"])
    return np.array([*couplings, *values["transit"], *decay, values["epsilon"]])


def flow(network: Network, parameters: Array, states: Array, inputs: Array) -> Array:
    """dx/dt (n, points, 5 R), at parameters (n, P), states (points, 5 R) and one input vector."""
    regions = len(network.regions)
    coupling = np.zeros((len(parameters), regions, regions))
    drive = np.zeros((len(parameters), regions))
    for one, value in zip(network.couplings, parameters.T, strict=False):
        target = network.regions.index(one.target)
        if one.kind == "C":
            drive[:, target] += value * inputs[network.inputs.index(one.source)] / 16
        else:
            gate = inputs[network.inputs.index(one.gate)] if one.gate else 1.0
            coupling[:, target, network.regions.index(one.source)] += gate * value
    own = np.arange(regions)
    coupling[:, own, own] = -np.exp(coupling[:, own, own]) / 2
    transit, decay = np.split(np.exp(parameters[:, None, len(network.couplings) : -1]), 2, axis=2)

    activity, signal, *logs = np.split(states, 5, axis=1)
    inflow, volume, deoxy = np.exp(logs)
    outflow, extraction = volume ** (1 / 0.32), (1 - 0.6 ** (1 / inflow)) / 0.4
    changes = (
        activity @ coupling.mT + drive[:, None],
        activity - 0.64 * decay * signal - 0.32 * (inflow - 1),
        signal / inflow,
        (inflow - outflow) / (2 * transit * volume),
        (inflow * extraction / deoxy - outflow / volume) / (2 * transit),
    )
    return np.concatenate(np.broadcast_arrays(*changes), axis=2)


def bilinear_bold(network: Network, design: Design, parameters: Array) -> Array:
    """The approximate signal (n, scans, R) at parameters (n, P)."""
    regions = len(network.regions)
    size = 1 + 5 * regions  # A constant 1 leads the states, which makes the system homogeneous.

    def generator(inputs: Array) -> Array:
        change = flow(network, parameters, EXPANSION_STEP * np.eye(size)[:, 1:], inputs)
        change[:, 1:] = (change[:, 1:] - change[:, :1]) / EXPANSION_STEP
        return np.pad(change.mT, ((0, 0), (1, 0), (0, 0)))

    nudges = EXPANSION_STEP * np.eye(len(network.inputs))
    rest = generator(np.zeros(len(network.inputs)))
    slopes = np.array([generator(nudge) - rest for nudge in nudges]) / EXPANSION_STEP
    levels, level_of_bin = np.unique(design.inputs, axis=0, return_inverse=True)
    dt = design.tr / BINS
    advance = expm(dt * (rest + np.tensordot(levels, slopes, axes=1)))

    path = np.zeros((len(design.inputs) + 1, len(parameters), size, 1))
    path[0, :, 0] = 1.0
    for index, level in enumerate(level_of_bin.ravel()):
        np.matmul(advance[level], path[index], out=path[index + 1])
    bins = BINS * np.arange(design.scans)[:, None] + np.rint(design.slice_times / dt).astype(int)
    volume, deoxy = (
        np.exp(path[bins, :, 1 + state * regions + np.arange(regions), 0]) for state in (3, 4)
    )
    ratio, exposure = np.exp(parameters[:, -1]), 0.4 * design.te
    bold = 4.3 * 40.3 * exposure * (1 - deoxy) + 25 * ratio * exposure * (1 - deoxy / volume)
    return 4 * (bold + (1 - ratio) * (1 - volume)).transpose(2, 0, 1)


class BilinearLikelihood:
    """A `Likelihood` for subjects of one run each, with a finite-difference Jacobian."""

    def __init__(self, cohort: Cohort) -> None:
        self._network = cohort.model.network
        self._runs = [subject.runs[0] for subject in cohort.subjects]
        self.scans = np.array([run.degrees_of_freedom for run in self._runs], dtype=float)

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        return self.linearise(subjects, means).squared_error

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        size = means.shape[1]
        nudges = JACOBIAN_STEP * np.eye(size + 1, size)
        by_subject = []
        for subject, mean in zip(subjects, means, strict=True):
            run = self._runs[subject]
            with np.errstate(all="ignore"):
                bold = bilinear_bold(self._network, run.design, mean + nudges)
                columns = [*(bold[:-1] - bold[-1]) / JACOBIAN_STEP, run.bold - bold[-1]]
                joined = run.adjust(np.transpose(columns))
                by_subject.append(joined.mT @ joined)
        moments = np.array(by_subject)
        diverged = ~np.isfinite(moments).all(axis=(1, 2, 3))
        moments[diverged] = 0.0
        moments[diverged, :, -1, -1] = np.inf
        return Statistics(moments[..., :-1, :-1], moments[..., :-1, -1], moments[..., -1, -1])

    def curvature_gradient(
        self,
        subjects: Indices,
        means: Array,
        covariances: Array,
        precisions: Array,
        exact: bool = False,
    ) -> Array:
        raise NotImplementedError("variational Laplace does not need it")


def spm_free_energy(record: Record) -> float:
    """SPM's F, without the price of the confounds that it estimates and we project out."""
    volume = np.linalg.slogdet(2 * np.pi * CONFOUND_VARIANCE * record["X0"].T @ record["X0"])
    return float(record["F"] + len(record["regions"]) * volume.logabsdet / 2)


def report(name: str, fits: SubjectFits, records: list[Record]) -> None:
    network = network_of(records[0])
    size = len(network.couplings)
    ours = fits.mean[:, :size]
    theirs = np.array([parameters_of(network, one) for one in records])[:, :size]
    each = np.array([np.corrcoef(*pair)[0, 1] for pair in zip(ours, theirs, strict=True)])
    squares = np.square(ours - theirs).mean(axis=1)
    gap = fits.free_energy - [spm_free_energy(one) for one in records]
    print(f"\n{name}: {fits.converged.sum()} of {len(records)} converged")
    print(f"  all means: r {np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]:.4f}", end=", ")
    print(f"RMS difference {np.sqrt(squares.mean()):.3f}")
    print(f"  median subject: r {np.median(each):.4f}", end=", ")
    print(f"RMS difference {np.median(np.sqrt(squares)):.3f}")
    for row, number in enumerate(WELL_CONVERGED):
        print(
            f"  sub-{number:02d}: r {each[row]:.4f}, RMS {np.sqrt(squares[row]):.3f},"
            f" F - SPM's {gap[row]:+.2f}, {fits.iterations[row]} steps"
            + ("" if fits.converged[row] else ", not converged")
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder with forward.npz and first_level/")
    reference = parser.parse_args().reference

    forward = dict(np.load(reference / "forward.npz"))
    network = network_of(forward)
    keys = "A", "B", "C", "transit", "decay", "epsilon"
    sets = [parameters_of(network, {key: forward[key][n] for key in keys}) for n in range(3)]
    error = np.abs(bilinear_bold(network, design_of(forward), np.array(sets)) - forward["y"]).max()
    print(f"bilinear signal against SPM's: largest error {error:.1e}")

    records = read_records(reference)
    cohort = cohort_of(records)
    prior = spm_prior(cohort.model)
    for refinement in (1, 8):
        likelihood = CohortLikelihood(cohort_of(records, refinement), network.names)
        report(
            f"full equations, {BINS * refinement} steps", fit_laplace(likelihood, prior), records
        )
    report("bilinear approximation", fit_laplace(BilinearLikelihood(cohort), prior), records)


if __name__ == "__main__":
    main()
