import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose
from simpeg import maps
from simpeg.inverse_problem import BaseInvProblem
from small_problems import blurred

import gmeasures as gm
from gmeasures.optimization.objective import Objective
from gmeasures.optimization.sensitivity import Sensitivity, _orthonormal


def make(n_data, shape, stored=True, dtype=float):
    """A for two data sets under an exponential map, and the same as a plain matrix."""
    rng, mesh = np.random.default_rng(0), TensorMesh(list(shape))
    model, misfits, rows = rng.normal(0, 0.3, mesh.n_cells), [], []
    for seed in range(2):
        problem = blurred(mesh, n_data, width=0.3, seed=seed)
        problem.G = problem.G.astype(dtype)
        parts = problem.parts(maps.ExpMap(mesh))
        parts["data"].standard_deviation = deviations = rng.uniform(0.5, 2, n_data)
        misfits.append(gm.HuberDataMisfit(**parts))
        rows.append(problem.G * np.exp(model) / deviations[:, None])
    reg, opt = gm.HuberRegularization(mesh), gm.ReweightedGaussNewton()
    objective = Objective(BaseInvProblem(misfits[0] + misfits[1], reg, opt, print_version=False))
    objective.doubted = set() if stored else {0, 1}
    return Sensitivity(objective, model, 2e9), np.vstack(rows)


@pytest.mark.parametrize("stored, dtype", [(True, float), (True, np.float32), (False, float)])
def test_products_are_those_of_the_weighted_jacobian(stored, dtype):
    sensitivity, a = make(10, (6, 5), stored, dtype)
    v, y = 1e40 * np.cos(np.arange(30)), np.cos(np.arange(40)).reshape(20, 2)
    assert sensitivity.is_stored == stored
    assert_allclose(sensitivity.times(v), a @ v, atol=1e36)
    assert_allclose(sensitivity.transpose_times(y), a.T @ y, atol=1e-4)
    assert_allclose(sensitivity.column_norms(), np.linalg.norm(a, axis=0), rtol=1e-6)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("n_data, shape", [(10, (6, 5)), (40, (6, 5)), (120, (16, 15))])
def test_a_sketch_holds_a_smooth_kernel(n_data, shape, stored):
    sensitivity, a = make(n_data, shape, stored)
    sketch = sensitivity.sketch(64)
    basis = np.eye(len(a)) if sketch.basis is None else sketch.basis
    assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-12)
    assert_allclose(basis @ sketch.rows, a, atol=2e-3 * a.max())
    assert_allclose(sketch.squared_norms, (a**2).sum(axis=0), rtol=1e-4)


@pytest.mark.parametrize("least", [1, 1e-3, 1e-5, 1e-7, 1e-12, 0])
def test_columns_become_orthonormal_however_nearly_dependent(least):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, 30)))[0] for n in (200, 30))
    vectors = left * np.r_[np.ones(25), np.full(5, least)] @ right
    basis = _orthonormal(vectors.copy())
    assert_allclose(basis.T @ basis, np.eye(30), atol=1e-6)
    assert_allclose(basis @ (basis.T @ vectors), vectors, atol=1e-6)


def test_column_norms_are_estimated_where_products_are_all_there_is():
    sensitivity, a = make(120, (16, 15), stored=False)
    ratios = sensitivity.column_norms() / np.linalg.norm(a, axis=0)
    assert not sensitivity.is_stored
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
