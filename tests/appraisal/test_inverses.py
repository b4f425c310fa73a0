import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures.appraisal import inverses
from gmeasures.appraisal.inverses import Inverse, ratio

CUBE = TensorMesh([8, 8, 8])
WAVELETS = sp.csr_array(gm.WaveletTransform(CUBE).matrix)
B = np.random.default_rng(1).standard_normal((512, 3))


def precision(mesh, decades=2):
    """Of a blocky prior, whose ties differ widely."""
    gradient = mesh.stencil_cell_gradient
    ties = sp.diags(10 ** np.random.default_rng(0).uniform(0, decades, gradient.shape[0]))
    return sp.csr_array(gradient.T @ ties @ gradient + 2 * sp.eye(gradient.shape[1]))


def case(name):
    """An inverse, and its whole matrix."""
    matrix, wide, values = precision(CUBE), [], 1 + np.random.default_rng(0).random(512)
    if name.startswith("wavelets"):
        wide = [(WAVELETS, 30 * values)]
    if name in ("wavelets", "loose"):
        matrix = sp.diags_array(np.full(512, 2.0) if wide else values, format="csr")
    inverse = Inverse(matrix, wide, budget=6e5 if name in ("multigrid", "loose") else 1.2e6)
    return inverse, sum((b.T @ sp.diags(h) @ b for b, h in wide), start=matrix)


@pytest.mark.parametrize("name", ["banded", "wavelets", "loose"])
def test_these_inverses_are_exact_at_once(name):
    inverse, whole = case(name)
    assert_allclose(whole @ inverse.times(B), B, atol=1e-7)
    assert_allclose(whole @ inverse.solve(B), B, atol=1e-7)


def test_a_small_matrix_is_factorised_whatever_its_pattern_and_the_budget():
    rng = np.random.default_rng(0)
    matrix, full, h = precision(TensorMesh([20, 20])), rng.random((5, 400)), rng.random(5)
    found = Inverse(matrix, [(sp.csr_array(full), h)], budget=1).times(B[:400])
    assert_allclose((matrix + full.T * h @ full) @ found, B[:400], atol=1e-7)


@pytest.mark.parametrize("name", ["multigrid", "wavelets and ties"])
def test_the_others_are_symmetric_and_rough_and_then_improved(name, monkeypatch):
    inverse, whole = case(name)
    exact = np.linalg.solve(whole.toarray(), B)

    def error(x):
        return np.sqrt(np.sum((x - exact) * (whole @ (x - exact)), 0) / np.sum(exact * B, 0)).max()

    gram = B.T @ inverse.times(B)
    assert_allclose(gram, gram.T, rtol=1e-6)
    assert 1e-3 < error(inverse.solve(B)) < 0.02 < error(inverse.times(B)) < 0.7
    assert_allclose(inverse.solve(np.c_[1e-3 * B, np.zeros(512)])[:, :3], 1e-3 * inverse.solve(B))
    monkeypatch.setattr(inverses, "_TOLERANCE", 0)
    assert error(inverse.solve(B)) < 1e-4


def test_a_multigrid_cycle_never_overshoots_and_misses_no_pattern():
    inverse, whole = case("multigrid")
    root = np.linalg.cholesky(whole.toarray())
    values = np.linalg.eigvalsh(root.T @ inverse.times(root))
    assert values.min() > 0.4 and values.max() == pytest.approx(1)


def test_a_ratio_is_zero_where_it_has_no_meaning():
    assert ratio(np.ones(3), np.r_[0.5, 0, -1]).tolist() == [2, 0, 0]


def test_cells_that_are_not_tied_need_no_coarser_level():
    values = 1 + np.arange(512.0)
    assert_allclose(inverses._Multigrid(sp.diags_array(values)).solve(B), B / values[:, None])


def test_ties_along_a_line_are_not_lost_beside_wavelets(monkeypatch):
    monkeypatch.setattr(inverses, "_TOLERANCE", 0)
    matrix, h = precision(TensorMesh([512]), decades=1), np.full(512, 3.0)
    found = Inverse(matrix, [(WAVELETS, h)], budget=1e9).solve(B)
    assert_allclose((matrix + WAVELETS.T @ (3 * WAVELETS)) @ found, B, atol=1e-6)


def test_a_large_mesh_is_solved_through_several_levels():
    matrix = precision(TensorMesh([16, 16, 16]))
    exact = np.random.default_rng(0).standard_normal((4096, 2))
    found = Inverse(matrix, [], budget=1e9).solve(matrix @ exact)
    assert np.linalg.norm(found - exact) < 0.03 * np.linalg.norm(exact)
