"""The arithmetic of the appraisal, against dense algebra and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

import gmeasures as gm
from gmeasures.appraisal import evidence
from gmeasures.appraisal.inverses import Inverse
from gmeasures.appraisal.overlooked import Field, Overlooked, Region
from gmeasures.appraisal.posterior import Observations
from gmeasures.appraisal.prior import Quadratic
from gmeasures.appraisal.refit import bent, keep_mean, refit
from gmeasures.optimization.sensitivity import Sketch


def precision(shape, rng):
    """Of a blocky prior, whose ties differ a thousandfold."""
    gradient = TensorMesh(shape).stencil_cell_gradient
    ties = sp.diags(10 ** rng.uniform(0, 3, gradient.shape[0]))
    return sp.csr_array(gradient.T @ ties @ gradient + 0.01 * sp.eye(gradient.shape[1]))


@pytest.mark.parametrize("case", ["banded", "multigrid", "wavelets", "wavelets and ties", "loose"])
def test_every_inverse_is_symmetric_and_solves(case):
    rng = np.random.default_rng(0)
    matrix, wide = precision([8, 8, 8], rng), []
    if case.startswith("wavelets"):
        wide = [
            (sp.csr_array(gm.WaveletTransform(TensorMesh([8, 8, 8])).matrix), 1 + rng.random(512))
        ]
    if case in ("wavelets", "loose"):
        matrix = sp.diags_array(1 + rng.random(512), format="csr")
    inverse = Inverse(matrix, wide, budget=1 if case in ("multigrid", "loose") else 1e9)
    whole = sp.csc_matrix(sum((b.T @ sp.diags(h) @ b for b, h in wide), start=matrix))
    b = rng.standard_normal((512, 3))
    exact = splu(whole).solve(b)
    error = inverse.solve(b) - exact
    assert np.sum(error * (whole @ error)) < 0.03**2 * np.sum(exact * b)
    gram = b.T @ inverse.times(b)
    assert_allclose(gram, gram.T, rtol=1e-6)


def test_the_root_of_a_quadratic_squares_to_it():
    matrix = sp.block_diag([precision([12], np.random.default_rng(0)), [[0.0]]], format="csr")
    root = Quadratic(0, np.zeros(13), sp.csr_array(matrix)).root_times(np.eye(13))
    assert_allclose(root @ root.T, matrix.toarray(), atol=0.003 * matrix.max())


@pytest.mark.parametrize("scattered", [False, True])
def test_fields_are_drawn_with_their_covariance(scattered):
    rng = np.random.default_rng(0)
    centers = rng.random((48, 2)) if scattered else TensorMesh([8, 6]).cell_centers
    region, deviation = Region(np.arange(48), centers, 0.0), 1 + rng.random((48, 1))
    fields = Overlooked([Field(region, region.spectrum([0.1, 0.3]), deviation)], 48)
    samples, covariance = fields.draw(8000, rng), fields.times(np.eye(48))
    assert_allclose(np.cov(samples), covariance, atol=0.08 * covariance.max())
    assert np.mean(covariance.diagonal() / deviation[:, 0] ** 2) == pytest.approx(1, abs=0.1)


def observations(lower, rng):
    rows = 20 * rng.random((6, 40))
    return Observations(rows, np.zeros(6), 1e-9, np.full(40, lower), np.full(40, np.inf))


def test_a_refit_is_the_nearest_fitting_step_within_the_bounds():
    rng = np.random.default_rng(0)
    data, steps = observations(0.0, rng), rng.normal(0.7, 1, (40, 5))
    targets, y = data.rows @ steps, cp.Variable(steps.shape)
    scale = np.mean(steps**2, axis=1, keepdims=True) ** -0.5
    cost = cp.sum_squares(cp.multiply(scale, y - steps)) + cp.sum_squares(data.rows @ y - targets)
    cp.Problem(cp.Minimize(cost), [y >= 0]).solve(solver="CLARABEL")
    assert_allclose(refit(data, steps, targets), y.value, atol=2e-3)


def test_a_refit_allows_for_the_bend():
    rng = np.random.default_rng(0)
    data, steps = observations(-np.inf, rng), rng.normal(0, 0.5, (40, 5))
    bend, targets = np.repeat([-1.0, 0.0], 20), data.rows @ steps
    found = refit(data, steps, targets, bend)
    felt = np.r_[1 - np.exp(-found[:20]), found[20:]]
    assert_allclose(bent(found, bend), felt)
    assert abs(data.rows @ felt - targets).max() < 0.1 < abs(found - steps).max()


def test_a_background_on_its_bound_gains_little_mass():
    rng = np.random.default_rng(0)
    data, offsets = observations(0.0, rng), rng.standard_normal((40, 500))
    steps = np.c_[offsets, -offsets] + np.repeat([0, 9], 20)[:, None]
    means = data.clip(keep_mean(data, steps)).mean(axis=1)
    assert means[:20].max() < 0.12 and np.allclose(means[20:], 9)  # cut as they are, 0.4


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("alike", [0.0, 0.6])
def test_correlated_errors_are_found_in_any_order(alike, shuffled):
    rng, x = np.random.default_rng(0), np.arange(300)
    lags = abs(x[:, None] - x)
    errors = np.linalg.cholesky(alike**lags) @ rng.standard_normal(300)
    order = rng.permutation(x) if shuffled else x
    sketch = Sketch(*np.linalg.qr(np.exp(-lags[order] / 5)))
    found = evidence.correlation(errors[order], np.ones(300, bool), sketch)
    assert alike - 0.15 <= found <= alike + 0.05
