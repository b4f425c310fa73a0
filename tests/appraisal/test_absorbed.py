import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.appraisal.absorbed import Absorbed


def draw(basis, sizes, followed, count=50):
    return Absorbed(basis, sizes).draw(followed, count, np.random.default_rng(0))


def test_errors_that_are_followed_in_full_drift_slowly_at_their_stated_size():
    errors = draw(np.eye(500), np.full(500, 3.0), np.eye(500), 400)
    assert_allclose(np.mean(errors**2, axis=0), 9)
    assert np.mean(errors[1:] * errors[:-1]) / 9 == pytest.approx(0.95, abs=0.01)
    assert_allclose(np.mean(errors[[0, 1, 2, -1]] ** 2, axis=1), 9, rtol=0.25)


def test_each_datum_has_the_share_of_its_variance_that_is_its_leverage():
    rng = np.random.default_rng(1)
    basis, triangle = np.linalg.qr(G := rng.standard_normal((9, 3)))
    inverse, sizes = np.linalg.inv(G.T @ G + 5 * np.eye(3)), 1 + rng.random(9)
    followed = np.linalg.cholesky(triangle @ inverse @ triangle.T)
    drifts = draw(np.eye(9), sizes, np.eye(9))
    leverage = np.diag(G @ inverse @ G.T)
    assert_allclose(draw(basis, sizes, followed), basis.T @ (np.sqrt(leverage)[:, None] * drifts))
