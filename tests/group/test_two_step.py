import numpy as np

from hugedcm.group.two_step import classifier_accuracy, mixture_labels


def test_the_second_step_finds_groups_only_where_there_are_some():
    noise, groups = np.random.default_rng(0).normal(size=(100, 3)), np.arange(100) % 2
    names, apart = groups.astype(str).tolist(), noise + 8 * groups[:, None]
    count, labels = mixture_labels(apart, [1, 2, 3], seed=0)
    assert count == 2 and len({*zip(labels, groups, strict=True)}) == 2
    assert mixture_labels(noise, [1, 2], seed=0)[0] == 1
    assert classifier_accuracy(apart, names, seed=0) == 1
    assert classifier_accuracy(noise, names, seed=0) < 0.7  # Four SDs above chance.
    assert classifier_accuracy(noise, [None] * 100, seed=0) is None
