"""Which level keeps the tutorial's winning pair of models from winning here.

The second level is run on our fits under `preset: toolbox`, and with SPM's own estimates in their
place for the twenty subjects that SPM fitted. What changes between the rows is the first level's.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.special import logsumexp
from spm_agreement import parameters_of, spm_free_energy

from hugedcm.core.arrays import Array, Indices
from hugedcm.group import fit_peb
from hugedcm.group.comparison import compare_joint
from hugedcm.group.gaussian import Gaussian
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.priors import spm_prior
from hugedcm.study.model_space import model_space
from hugedcm.study.reading import read_study
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.laplace import climb

MEAN_MODEL, LI_MODEL, FULL_MODEL = 3, 14, 0  # From 0.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder with first_level/")
    parser.add_argument("results", type=Path, help="the folder semantic_laterality_spm")
    given = parser.parse_args()

    study = read_study(Path(__file__).with_name("semantic_laterality.yaml"))
    cohort = load_stored_cohort(given.results / "cohort.npz")
    fits = load_first_level(given.results / "single_subject/posterior.npz").fits
    network, prior = cohort.model.network, spm_prior(cohort.model)
    assert study.group is not None
    chosen = np.flatnonzero(study.group.chosen(network.names))
    models = model_space(study.group, study.file, network, [network.names[n] for n in chosen]).on
    design, modulations = study.group.design(cohort.traits)[1], np.eye(len(chosen))

    files = sorted(given.reference.glob("first_level/sub-*.npz"))
    records, who = [dict(np.load(f)) for f in files], [cohort.ids.index(f.stem) for f in files]
    rows, size = np.array(who), len(network.couplings)
    means = np.array([parameters_of(network, one) for one in records])
    theirs = Gaussian(means, np.array([one["Cp"] for one in records])).marginal(chosen)
    likelihood = FmriLikelihood(cohort)
    onward = climb(likelihood, prior, rows, prior.coordinates(means))

    print("subject, r with SPM, and above SPM's: our F, our log joint, that of a climb from SPM's")
    heights = log_joint(likelihood, prior, rows, means)
    for n, row in enumerate(who):
        r = np.corrcoef(fits.mean[row, :size], means[n, :size])[0, 1]
        gaps = (
            fits.free_energy[row] - spm_free_energy(records[n]),
            fits.log_joint[row] - heights[n],
            onward.log_joint[n] - heights[n],
        )
        print(f"  {cohort.ids[row]} {r:.3f}", *(f"{gap:+7.2f}" for gap in gaps))

    ours = Gaussian(fits.mean, fits.covariance).marginal(chosen)

    def swapped(other: Gaussian, which: Indices | slice = slice(None)) -> Gaussian:
        mean, covariance = ours.mean.copy(), ours.covariance.copy()
        mean[rows[which]], covariance[rows[which]] = other.mean[which], other.covariance[which]
        return Gaussian(mean, covariance)

    def report(label: str, subjects: Gaussian, among: Indices, narrowing: bool = False) -> None:
        own: Array = design[among] - np.r_[0, design[among, 1:].mean(axis=0)]
        peb = fit_peb(
            *(subjects.mean[among], subjects.covariance[among], np.zeros(len(chosen)), modulations),
            *(own, "all"),
            spm_narrowing=narrowing,
        )
        joint = compare_joint(peb, models)
        best = np.unravel_index(joint.probability.argmax(), joint.probability.shape)
        by_mean = logsumexp(joint.log_evidence, axis=1)
        print(
            f"  {label}: {best[0] + 1}; {best[1] + 1}, P = {joint.probability.max():.2f};"
            f" {joint.probability[MEAN_MODEL, LI_MODEL]:.3f};"
            f" {by_mean[MEAN_MODEL] - by_mean[FULL_MODEL]:+.1f}"
        )

    print("winning pair; P of the tutorial's; log Bayes factor for the mean of model 4 over 1")
    everyone = np.arange(len(design))
    report("our fits", ours, everyone)
    report("our fits, narrowed as in SPM's PEB", ours, everyone, narrowing=True)
    report("SPM's estimates for its twenty", swapped(theirs), everyone)
    climbed = Gaussian(onward.mean, onward.covariance).marginal(chosen)
    report("those, climbed on to a mode", swapped(climbed), everyone)
    elsewhere = np.flatnonzero(onward.log_joint > fits.log_joint[rows] + 1)
    names = ", ".join(cohort.ids[row] for row in rows[elsewhere])
    report(f"SPM's estimates for {names} only", swapped(theirs, elsewhere), everyone)
    report("the twenty alone, our fits", ours, rows)
    report("the twenty alone, SPM's estimates", swapped(theirs), rows)


if __name__ == "__main__":
    main()
