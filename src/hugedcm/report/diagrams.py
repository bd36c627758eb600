"""A fit's estimates on its model's diagram."""

import numpy as np
from matplotlib.figure import Figure

from hugedcm.core.wording import counted
from hugedcm.huge.fit import Fit
from hugedcm.report.differences import SURE
from hugedcm.subject.fits import FirstLevel


def cluster_diagrams(fit: Fit) -> Figure:
    """Each occupied cluster's means, where their 95% interval excludes zero."""
    mean, lower, upper = fit.cluster_intervals()
    clusters = np.flatnonzero(fit.sizes)
    panels = {}
    for k, size in zip(clusters, fit.sizes[clusters].tolist(), strict=True):
        title = f"Cluster {k + 1}" if len(clusters) > 1 else "One group"
        clear = np.flatnonzero(lower[k] * upper[k] > 0)
        weights = {fit.clustered[p]: float(mean[k, p]) for p in clear}
        panels[f"{title} ({counted(size, 'subject')})"] = weights
    if fit.model.is_in_blocks:  # Among thousands of means, no eye finds the differences.
        for k in clusters[1:]:
            sure = np.flatnonzero(fit.differences >= SURE)
            gaps = {fit.clustered[p]: float(mean[k, p] - mean[0, p]) for p in sure}
            panels[f"Difference: cluster {k + 1} less cluster 1, where 95% sure"] = gaps
    return fit.model.plot_diagram(panels)


def average_diagram(level: FirstLevel) -> Figure:
    model, means = level.model, level.fits.mean
    title = f"Average of {len(means):,} subjects" if len(means) > 1 else level.participant_ids[0]
    weights = dict(zip(model.names, means.mean(axis=0).tolist(), strict=True))
    return model.plot_diagram({title: weights})
