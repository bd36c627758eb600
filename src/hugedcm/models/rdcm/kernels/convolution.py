"""Convolution of inputs that seldom change."""

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import kernel


@kernel
def add_transients(inputs: Array, transients: Array, sums: Array) -> None:
    """Add to `sums` (M, scans + lags) what each change of the inputs (steps, M) sets off.

    `transients` (steps a scan, lags) follow a unit change that comes so many steps before a scan.
    The first step follows the last.
    """
    steps, lags = transients.shape
    for column in range(len(sums)):
        before = inputs[-1, column]
        for step in range(len(inputs)):
            change, before = inputs[step, column] - before, inputs[step, column]
            if change != 0:
                scan = -(-step // steps)
                transient, later = transients[scan * steps - step], sums[column, scan:]
                for lag in range(lags):
                    later[lag] += change * transient[lag]
