"""The data of a lane group, packed into lanes like its designs."""

from collections.abc import Sequence

from hugedcm.core.lanes import whole_bundles
from hugedcm.models.fmri.kernels.forward import LaneGroup
from hugedcm.models.fmri.kernels.moments import Observed
from hugedcm.models.fmri.model import Run
from hugedcm.models.fmri.nuisance import whitening_taps


def pack_runs(group: LaneGroup, runs: Sequence[Run]) -> Observed:
    regions, rank = group.regions, max(run.nuisance.shape[1] for run in runs)
    kinds = regions if any(run.autocorrelation is not None for run in runs) else 1
    bold, taps = group.zeros(regions, group.scans), group.zeros(kinds, group.scans, 2)
    basis = group.zeros(kinds, group.scans, whole_bundles(rank))
    for lane, (run, scans) in enumerate(zip(runs, group.recorded, strict=True)):
        bold[:, scans, lane] = run.adjusted_bold.T
        now, before = whitening_taps(run.design.scans, run.autocorrelation)
        taps[:, scans, :1, lane], taps[:, scans, 1:, lane] = now, before
        basis[:, scans, : run.nuisance.shape[1], lane] = run.whitened_nuisance
    plain = (taps[:, :, 0, : len(runs)] == 1).all()
    return Observed(bold, group.zeros(kinds, 0, 2) if plain else taps, basis)
