"""The edges of a model, and what a jump costs beside them."""

import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh

import gmeasures as gm

MESH = TensorMesh([40, 40])
X, Z = MESH.cell_centers.T


def total_gradient(mesh=MESH, **keywords):
    l1 = gm.Ekblom(p=1, epsilon=1e-12)
    return gm.GeneralRegularization(mesh, None, l1, gradient_type="total", **keywords).objfcts[1]


def share(guide, model, **keywords):
    """What a model costs with the edges of the guide free, over what it costs otherwise."""
    term = total_gradient(**keywords)
    plain = term(model)
    term.follow(guide)
    guided = term(model)
    term.follow(None)
    assert term(model) == plain
    return guided / plain


def test_an_edge_may_move_by_a_cell_at_little_cost_but_a_new_one_costs_as_much_as_ever():
    guide = 1.0 * (Z > 0.5)
    assert share(guide, guide) < 0.04 and share(guide, 1.0 * (Z > 0.525)) < 0.04
    assert share(guide, 1.0 * (Z > 0.8)) == pytest.approx(1)
    assert share(guide, 1.0 * (X > 0.5)) == pytest.approx(1)


def test_a_dipping_edge_is_cheap_only_at_its_own_dip():
    def edge(sign):
        return np.tanh(20 * (Z - 0.5 + sign * (X - 0.5)))

    assert share(edge(1), edge(1)) < 0.2 and share(edge(1), edge(-1)) > 0.9


def test_both_sides_of_a_thin_layer_count_and_the_units_do_not():
    layer = 1.0 * (abs(Z - 0.5) < 0.02)
    assert share(layer, layer) < 0.04
    assert share(-1e6 * layer + 3, layer) == pytest.approx(share(layer, layer))


def test_a_uniform_guide_frees_nothing():
    assert share(np.ones(MESH.n_cells), 1.0 * (Z > 0.5)) == pytest.approx(1)
    assert total_gradient().edge_cells(np.ones(MESH.n_cells)) == 0


def test_a_stated_dip_and_a_tree_with_inactive_cells():
    assert share(1.0 * (Z > 0.5), 1.0 * (Z > 0.525), dip=20) < 0.1
    tree = TreeMesh([32, 32], diagonal_balance=True)
    tree.refine(4, finalize=False)
    tree.refine_ball([0.5, 0.5], 0.25, 5)
    active = tree.cell_centers[:, 1] < 0.9
    step = 1.0 * (tree.cell_centers[active, 1] > 0.5)
    assert share(step, step, mesh=tree, active_cells=active) < 0.1


def test_the_cells_on_both_sides_of_an_edge_are_counted_but_not_those_of_a_ripple():
    ripple = 0.01 * np.random.default_rng(0).standard_normal(MESH.n_cells)
    assert total_gradient().edge_cells(7.0 * (Z > 0.5)) == pytest.approx(80)
    assert total_gradient().edge_cells(7.0 * (Z > 0.5) + ripple) == pytest.approx(80, rel=0.01)
