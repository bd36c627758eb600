"""Single-subject fits against SPM's, and how much of the gap is SPM's bilinear approximation.

The same optimiser is run on that approximation, which `preset: toolbox` has, and on the full
equations.
"""

import argparse
from functools import partial
from pathlib import Path
from time import process_time
from timeit import repeat

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.nuisance import orthonormal_basis
from hugedcm.models.fmri.priors import spm_prior
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.laplace import fit_laplace

Record = dict[str, Array]

# Those whose SPM estimates are within 0.3 posterior standard deviations of the mode.
WELL_CONVERGED = (1, 6, 7, 9, 10, 11, 13, 17, 18, 37)
BINS = 16  # Of SPM's inputs, in a scan.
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


def design_of(record: Record, refinement: int = 1) -> RunDesign:
    """SPM reads a scan one bin before its delay, and uses a TE of 0.04 s whatever is declared."""
    return RunDesign(
        inputs=np.repeat(record["u"], refinement, axis=0),
        scans=len(record["u"]) // BINS,
        tr=float(record["TR"]),
        te=float(record["TE_used"]),
        slice_times=record["delays"] - record["dt"],
    )


def cohort_of(records: list[Record], refinement: int = 1, bilinear: bool = False) -> Cohort:
    runs = [
        Run(design_of(one, refinement), one["y_scaled"], orthonormal_basis(one["X0"]))
        for one in records
    ]
    subjects = tuple(Subject(str(index), (run,)) for index, run in enumerate(runs))
    return Cohort(FmriModel(network_of(records[0]), BINS * refinement, bilinear=bilinear), subjects)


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
    print(f"  r of at least 0.99 in {(each >= 0.99).sum()}")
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
    signals = predict(
        FmriModel(network, BINS, bilinear=True), [design_of(forward)] * 3, np.array(sets)
    )
    error = np.abs(signals - forward["y"]).max()
    print(f"bilinear signal against SPM's: largest error {error:.1e}")

    records = read_records(reference)
    cohort = cohort_of(records)
    prior = spm_prior(cohort.model)
    for refinement in (1, 8):
        likelihood = FmriLikelihood(cohort_of(records, refinement))
        report(
            f"full equations, {BINS * refinement} steps", fit_laplace(likelihood, prior), records
        )
    likelihood = FmriLikelihood(cohort_of(records, bilinear=True))
    report("bilinear approximation", fit_laplace(likelihood, prior), records)

    point = np.arange(len(records)), np.array([parameters_of(network, one) for one in records])
    exact, euler = (
        min(repeat(partial(one.linearise, *point), timer=process_time, number=1, repeat=20))
        for one in (likelihood, FmriLikelihood(cohort))
    )
    print(f"\nits Jacobian takes {exact / euler:.0f} times as long as that of 16 Euler steps")


if __name__ == "__main__":
    main()
