"""The data of a lane group, stacked so that whitening and projection treat all its runs at once."""

from collections.abc import Sequence

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.forward import LaneGroup
from hugedcm.dcm.model import Run
from hugedcm.dcm.nuisance import whitening_taps


class Observed:
    """Series have shape (runs, regions, the group's scans, columns).

    `adjust` is P W, where W whitens AR(1) noise and drops unrecorded scans, and P projects the
    whitened nuisance out.
    """

    def __init__(self, group: LaneGroup, runs: Sequence[Run]) -> None:
        self.group = group
        whitened = any(run.autocorrelation is not None for run in runs)
        shape = len(runs), len(group.read_at), group.scans
        kinds, rank = shape[1] if whitened else 1, max(run.nuisance.shape[1] for run in runs)
        real = group.dt.dtype
        bold = np.zeros((*shape, 1))
        now, before = np.zeros((2, len(runs), kinds, group.scans, 1), dtype=real)
        self._basis = np.zeros((len(runs), kinds, group.scans, rank), dtype=real)
        for lane, (run, scans) in enumerate(zip(runs, group.recorded, strict=True)):
            bold[lane, :, scans, 0] = run.adjusted_bold.T
            now[lane, :, scans], before[lane, :, scans] = whitening_taps(
                run.design.scans, run.autocorrelation
            )
            self._basis[lane, :, scans, : run.nuisance.shape[1]] = run.whitened_nuisance
        self._now = None if (now == 1).all() else now
        self._before = before[:, :, 1:] if whitened else None
        self.bold = bold.astype(real)
        self.size = self.bold.nbytes + self._basis.nbytes + 2 * now.nbytes

    def adjust(self, series: Array) -> Array:
        if self._now is not None:
            given, series = series, self._now * series
            if self._before is not None:
                series[:, :, 1:] -= self._before * given[:, :, :-1]
        if self._basis.size:
            series = series - self._basis @ (self._basis.mT @ series)
        return series

    def pull_back(self, adjusted: Array) -> Array:
        """The transpose of `adjust`, for series that P already leaves alone."""
        if self._now is None:
            return adjusted
        series = self._now * adjusted
        if self._before is not None:
            series[:, :, :-1] -= self._before * adjusted[:, :, 1:]
        return series
