"""The second step of generative embedding: clustering or classifying single-subject estimates."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from hugedcm.core.arrays import Array, Indices

MOST_FOLDS = 5
MOST_PARAMETERS, COMPONENTS = 200, 5


def mixture_labels(estimates: Array, counts: Sequence[int], seed: int) -> tuple[int, Indices]:
    """The K and the labels of the Gaussian mixture with the best BIC.

    A covariance is diagonal or shared, since clusters seldom have more members than parameters.
    Of many parameters, the first principal components are taken.
    """
    scaled = StandardScaler().fit_transform(estimates)
    if scaled.shape[1] > MOST_PARAMETERS:
        scaled = PCA(min(COMPONENTS, len(scaled) - 1), random_state=seed).fit_transform(scaled)
    mixtures = [
        GaussianMixture(count, covariance_type=kind, reg_covar=0.01, n_init=10, random_state=seed)
        for count in counts
        if count <= len(scaled)
        for kind in ("diag", "tied")
    ]
    best = min((one.fit(scaled) for one in mixtures), key=lambda one: one.bic(scaled))
    return best.n_components, best.predict(scaled)


def classifier_accuracy(estimates: Array, labels: Sequence[str | None], seed: int) -> float | None:
    """A linear SVM's cross-validated balanced accuracy; None without two groups of two."""
    sizes = {name: size for name, size in Counter(labels).items() if name and size > 1}
    if len(sizes) < 2:
        return None
    used = np.array([label in sizes for label in labels])
    folds = StratifiedKFold(min(MOST_FOLDS, *sizes.values()), shuffle=True, random_state=seed)
    machine = make_pipeline(StandardScaler(), SVC(kernel="linear", class_weight="balanced"))
    known = np.array(labels, dtype=str)[used]
    scores = cross_val_score(machine, estimates[used], known, cv=folds, scoring="balanced_accuracy")
    return float(scores.mean())
