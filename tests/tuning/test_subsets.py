from itertools import combinations

import numpy as np
import pytest

from gmeasures.tuning.subsets import suspicious_sets

X = np.linspace(0, 1, 20)
COVARIANCE = np.eye(20) + 100 * np.exp(-(((X[:, None] - X) / 0.3) ** 2))


def proposed(anomaly, most=5):
    sets = suspicious_sets(np.linalg.inv(COVARIANCE), anomaly, most)
    return [tuple(np.flatnonzero(~good)) for good in sets]


def misfit_without(anomaly, bad):
    good = np.delete(np.arange(20), bad)
    return anomaly[good] @ np.linalg.solve(COVARIANCE[np.ix_(good, good)], anomaly[good])


@pytest.mark.parametrize("bad", [(7,), (3, 15), (1, 2), (1, 2, 3), (9, 10, 18)])
def test_the_best_set_of_all_is_proposed(bad):
    anomaly = 10 * np.sin(3 * X) + (-1.0) ** np.arange(20)
    anomaly[list(bad)] += 25
    best = min(combinations(range(20), len(bad)), key=lambda s: misfit_without(anomaly, s))
    assert best == bad and bad in proposed(anomaly)
    assert all(len(each) <= 1 for each in proposed(anomaly, most=1))


@pytest.mark.parametrize("size", [0.0, 1e-3, 1.0, 1e3])
def test_even_noise_of_any_size_gives_no_set(size):
    assert proposed(size * (-1.0) ** np.arange(20)) == []
