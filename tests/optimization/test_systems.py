import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures._penalty import Penalty
from gmeasures.optimization.assembly import Assembly
from gmeasures.optimization.sensitivity import Sketch
from gmeasures.optimization.sparse_solvers import Banded, Multilevel
from gmeasures.optimization.systems import Curvature, System
from gmeasures.optimization.terms import Expansion


class Matrix:
    def __init__(self, a):
        self.times, self.transpose_times = a.__matmul__, a.T.__matmul__


def blocky_curvature(shape, contrast=1e5):
    """The curvature of total variation about a block: stiff everywhere but across its edge."""
    mesh = TensorMesh(list(shape))
    block = np.all(abs(mesh.cell_centers - 0.5).reshape(mesh.n_cells, -1) < 0.3, axis=1)
    differences = mesh.stencil_cell_gradient
    weights = np.where(differences @ block, 1.0, contrast)
    smallness = sp.diags(np.where(block, 0.1, 0.1 * contrast))
    return sp.csr_array(differences.T @ sp.diags(weights) @ differences + smallness)


def make(shape, n_data, rank=None, budget=2e9, held=0.0, odd=0.2, wide=()):
    rng = np.random.default_rng(0)
    m = blocky_curvature(shape, 1e3)
    a = (
        30
        * (rng.normal(size=(n_data, 25)) * 0.7 ** np.arange(25))
        @ rng.normal(size=(25, m.shape[0]))
    )
    d = np.where(rng.random(n_data) < odd, rng.random(n_data), 2.0)
    basis = None if rank is None else np.linalg.svd(a, full_matrices=False)[0][:, :rank]
    sketch = Sketch(basis, a if basis is None else basis.T @ a)
    free = rng.random(m.shape[0]) >= held
    tail = np.maximum((a**2).sum(0) - sketch.squared_norms, 0) * (rank is not None and rank < 25)
    system = System(Curvature(Matrix(a), d, m, wide), sketch, tail, free, budget)
    m = m + sum(b.T @ sp.diags_array(h) @ b for b, h in wide)
    hessian = (a.T @ (d[:, None] * a) + m.toarray())[np.ix_(free, free)]
    return system, a[:, free], d, hessian, free


@pytest.mark.parametrize("held", [0, 0.3])
@pytest.mark.parametrize(
    "shape, n_data, rank, budget, direct",
    [
        ((9, 8), 30, None, 2e9, True),
        ((9, 8), 90, 25, 2e9, True),
        ((25, 21), 30, None, 2e9, True),
        ((25, 21), 60, 25, 2e9, True),
        ((25, 21), 60, 25, 1, False),
        ((25, 21), 60, 8, 2e9, True),
        ((9, 8), 60, 8, 2e9, True),
        ((8, 8, 7), 60, 8, 1, False),
    ],
)
def test_every_route_solves_the_newton_system(shape, n_data, rank, budget, direct, held):
    system, a, d, hessian, free = make(shape, n_data, rank, budget, held)
    b = np.cos(np.arange(free.size))
    expected = np.linalg.solve(hessian, b[free])
    x = system.solve(b, 1e-7, whole=rank == 8)
    assert system.is_direct == direct
    assert not x[~free].any()
    assert_allclose(x[free], expected, atol=1e-4 * abs(expected).max())

    q, exact = system.variances(rank == 8), np.diag(a @ np.linalg.solve(hessian, a.T))
    if direct and rank != 8:
        assert_allclose(q, exact, rtol=1e-4)
    else:
        assert q @ d == pytest.approx(exact @ d, rel=0.3)


@pytest.mark.parametrize("shape", [(9, 8), (25, 21)])
def test_an_operator_that_would_fill_the_matrix_counts_in_full(shape):
    rng = np.random.default_rng(1)
    wide = [(sp.csr_array(rng.normal(size=(7, np.prod(shape)))), rng.uniform(50, 100, 7))]
    system, _, _, hessian, free = make(shape, 60, 25, odd=1, wide=wide)
    b = np.cos(np.arange(free.size))
    expected = np.linalg.solve(hessian, b)
    assert_allclose(system.solve(b, 1e-7), expected, atol=1e-4 * abs(expected).max())


def test_a_sketch_and_its_tail_keep_the_energy_of_the_data_term():
    system, a, d, _, free = make((9, 8), 60, 4, odd=0)
    energies = [system.sketched_energy(v) for v in np.eye(free.size)]
    assert_allclose(energies, d @ a**2)


def test_very_many_data_share_the_degrees_of_freedom_evenly():
    system, a, d, hessian, _ = make((25, 21), 6000, 25)
    exact = np.einsum("ij,ji->i", a, np.linalg.solve(hessian, a.T))
    assert_allclose(system.variances(False), exact @ d / d.sum(), rtol=1e-3)


@pytest.mark.parametrize("shape", [(7,), (70,), (13, 11), (45, 40)])
def test_the_banded_gram_matrix(shape):
    m = blocky_curvature(shape)
    rows = np.random.default_rng(1).normal(size=(5, m.shape[0]))
    expected = rows @ sp.linalg.spsolve(m.tocsc(), rows.T)
    assert_allclose(Banded.of(m, 100).gram(rows), expected, rtol=1e-6)
    assert Banded.of(m, 0) is None and Banded.of(-m, 100) is None


def test_clusters_move_a_block_that_the_diagonal_cannot():
    m = blocky_curvature((22, 22, 22))
    solver, b = Multilevel(m), np.ones(m.shape[0])
    rows = np.random.default_rng(2).normal(size=(3, b.size))
    assert_allclose(solver.gram(rows), rows @ np.array([solver.solve(row) for row in rows]).T)
    counts = []
    for precondition in solver.solve, lambda r: r / m.diagonal():
        steps, operator = [], sp.linalg.LinearOperator(m.shape, precondition)
        sp.linalg.cg(m, b, rtol=1e-6, M=operator, callback=steps.append)
        counts.append(len(steps))
    assert counts[0] < 0.7 * counts[1]


@pytest.mark.parametrize("grouped", [False, True])
def test_the_curvature_slides_from_irls_to_newton(grouped):
    rng, measure = np.random.default_rng(3), gm.Ekblom(1, 0.5)
    groups = sp.csr_matrix(np.kron(np.eye(3), [1.0, 0.5])) if grouped else None
    penalty, x = (
        Penalty(measure, rng.uniform(1, 2, 3 if grouped else 6), groups),
        rng.normal(size=6),
    )
    irls = Expansion.about(penalty, x, np.zeros(penalty.weights.size), "primal-dual", 0)
    assert_allclose(irls.diagonal, penalty.reweighting(x))

    newton = Expansion.about(penalty, x, irls.dual_after(np.zeros(6), 1), "primal-dual", 0)
    hessian = (
        Assembly([(sp.eye_array(6, format="csr"), groups)], 6, 1e9).matrix([newton], 1, 0).toarray()
    )
    slopes = [[penalty.reweighting(y) * y for y in x + h * np.eye(6)] for h in (1e-6, -1e-6)]
    assert_allclose(hessian, np.subtract(*slopes) / 2e-6, atol=1e-7)

    change = 1e-4 * rng.normal(size=6)
    assert_allclose(newton.dual_after(change, 1), measure.deriv(penalty.sizes(x + change)), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_assembled_curvature_is_that_of_dense_products(seed):
    rng, parts, terms, expected = np.random.default_rng(seed), [], [], 0
    for rows, count in ((12, 5), (7, 0), (9, 9)):
        b = rng.normal(size=(rows, 10)) * (rng.random((rows, 10)) < 0.3)
        shares = rng.random((count, rows)) * (rng.random((count, rows)) < 0.4)
        groups = sp.csr_array(shares) if count else None
        penalty = Penalty(gm.Ekblom(1, 0.5), rng.uniform(1, 2, count or rows), groups)
        term = Expansion.about(penalty, rng.normal(size=rows), None, "newton", 0)
        inner = np.diag(term.diagonal)
        if count:
            inner += (shares * term.x).T * term.along @ (shares * term.x)
        parts, terms = [*parts, (sp.csr_array(b), groups)], [*terms, term]
        expected = expected + b.T @ inner @ b
    for budget in 0, 1e9:
        assembly, diagonal = Assembly(parts, 10, budget), rng.random(10)
        found = assembly.matrix(terms, 3.0, diagonal).toarray()
        assert_allclose(found, 3 * expected + np.diag(diagonal), atol=1e-12)
    assert assembly.suits([(b.copy(), groups) for b, groups in parts])
    assert not assembly.suits(parts[1:]) and not assembly.suits([(2 * b, g) for b, g in parts])
