from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from gmeasures.appraisal import posterior
from gmeasures.appraisal.overlooked import Field, Overlooked, Region
from gmeasures.appraisal.posterior import Doubt, Observations, Posterior
from gmeasures.appraisal.prior import Prior, Quadratic, Regularization

RNG = np.random.default_rng(0)
A, TARGET, HELD = 0.7 * RNG.standard_normal((5, 8)), RNG.standard_normal(5), 1 + 5 * RNG.random(8)
DATA = Observations(A, TARGET, 5, np.full(8, -np.inf), np.full(8, np.inf))
NOTHING = Quadratic(0.0, np.zeros(8), sp.csr_array((8, 8)))
PLAIN = Posterior.of(DATA, Prior(Regularization([], NOTHING, HELD, np.zeros(8), 1e9), [], 1.0))
REGION = Region(np.arange(8), np.arange(8.0)[:, None], 0.0)
FIELDS = Overlooked([Field(REGION, REGION.spectrum([0.1]), np.full((8, 1), 0.5))], 8)


class White:
    """Absorbed errors of variance 1, which keeps what it was told."""

    def draw(self, followed, count, rng):
        self.taken_up = followed @ followed.T
        return rng.standard_normal((5, count))


@pytest.mark.parametrize("piece", [1, 16, 10**6])
def test_the_covariance_of_the_data_is_the_same_in_any_pieces(piece, monkeypatch):
    monkeypatch.setattr(posterior, "_PIECE", piece)
    sizes = []
    gram = DATA.gram(lambda columns: sizes.append(columns.size) or HELD[:, None] * columns)
    assert_allclose(gram, A * HELD @ A.T)
    assert min(piece, A.size) <= max(sizes) <= piece + 8


def test_without_doubt_it_is_the_textbook_posterior():
    covariance = np.linalg.inv(A.T @ A + np.diag(HELD))
    mean, offsets = PLAIN.draw(20000, np.random.default_rng(0))
    assert_allclose(mean[:, 0], covariance @ A.T @ TARGET)
    assert_allclose(np.cov(offsets), covariance, atol=0.03 * covariance.max())
    assert (mean.shape, offsets.shape) == ((8, 1), (8, 20000))
    assert PLAIN.freedom == pytest.approx(np.trace(covariance @ A.T @ A))


@pytest.mark.parametrize("level", [0.4, 1.5])
def test_doubt_adds_fields_to_the_prior_and_errors_to_the_data(level):
    doubt = Doubt(FIELDS, DATA.gram(FIELDS.times), errors := White(), level)
    fields = (1.4 * level) ** 2 * FIELDS.times(np.eye(8))
    prior = np.diag(1 / HELD) + fields
    gain = prior @ A.T @ np.linalg.inv(A @ prior @ A.T + np.eye(5))
    mean, offsets = replace(PLAIN, doubt=doubt).draw(40000, np.random.default_rng(0))
    assert_allclose(mean[:, 0], gain @ TARGET)
    assert_allclose(errors.taken_up, A @ gain)
    left = np.eye(8) - gain @ A
    expected = left @ (level**2 * np.diag(1 / HELD) + fields) @ left.T
    expected += (1 + (1.4 * min(level, 1)) ** 2) * gain @ gain.T
    assert_allclose(np.cov(offsets), expected, atol=0.03 * expected.max())


def test_without_data_every_sample_is_the_priors_times_the_level():
    blind = replace(DATA, rows=0 * A)
    plain, none = Posterior.of(blind, PLAIN.prior), Overlooked([], 8)
    doubted = replace(plain, doubt=Doubt(none, 0 * plain.gram, White(), 0.3))
    one, other = (p.draw(3, np.random.default_rng(0))[1] for p in (plain, doubted))
    assert_allclose(other, 0.3 * one)
