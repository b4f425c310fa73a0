"""SimPEG's regularizations, taken apart."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import maps, regularization
from simpeg.objective_function import L2ObjectiveFunction

import gmeasures as gm
from gmeasures import _simpeg
from gmeasures.appraisal.posterior import Observations
from gmeasures.appraisal.terms import regions_of, regularization_of

MESH = TensorMesh([np.full(20, 4.0)])
STEP = 3.0 * (np.arange(20) >= 10)  # its contrast is 1.5 × 1.5


def objective(reg, *mappings):
    terms = [(factor, term) for factor, term in _simpeg.terms(reg) if factor]
    misfits = [SimpleNamespace(simulation=SimpleNamespace(map=m, other=1)) for m in mappings]
    return SimpleNamespace(model_terms=lambda: terms, misfits=misfits)


def taken_apart(reg, model=STEP, lower=-np.inf, upper=np.inf, rows=None):
    rows = 1e3 * np.eye(model.size) if rows is None else rows
    data, problem = Observations(rows, 0, len(rows), lower - model, upper - model), objective(reg)
    return regularization_of(problem, model, regions_of(problem, model), data, 1e9)


def blocky():
    return gm.EkblomRegularization(MESH, p=1, epsilon=0.1, reference_model=0 * STEP)


def test_each_property_is_one_region_with_the_places_of_its_parameters():
    mesh, wires = TensorMesh([2, 3]), maps.Wires(("cells", 4), ("layers", 3))
    active = np.arange(6) < 4
    reg = regularization.WeightedLeastSquares(mesh, active, mapping=wires.cells)
    layered = maps.SurjectVertical1D(mesh) * wires.layers
    reg = reg + regularization.WeightedLeastSquares(mesh, mapping=layered)
    cells, layers = regions_of(objective(reg + L2ObjectiveFunction(nP=7)), np.zeros(7))
    assert cells.parameters.tolist() == [0, 1, 2, 3] and layers.parameters.tolist() == [4, 5, 6]
    assert_allclose(cells.centers, mesh.cell_centers[active])
    assert_allclose(layers.centers, np.c_[[0.5] * 3, mesh.cell_centers_y])
    assert cells.vector is None


def test_the_components_of_a_vector_know_of_each_other():
    term = regularization.AmplitudeSmallness(MESH, mapping=maps.IdentityMap(nP=60))
    assert [r.vector for r in regions_of(objective(term), np.ones(60))] == [None] * 3
    term.as_vector = True
    for k, region in enumerate(regions_of(objective(term), np.ones(60))):
        assert_array_equal(region.vector, np.arange(60).reshape(3, 20))
        assert_array_equal(region.parameters, region.vector[k])


@pytest.mark.parametrize(
    ("mapping", "e_fold"),
    [
        (maps.ExpMap(), 1),
        (maps.ExpMap() * maps.LinearMap(-np.log(10) * np.eye(20)), 1 / np.log(10)),
        (maps.ExpMap() * maps.LinearMap(np.diag(np.r_[0, 1, np.full(18, 2)])), 0.5),
        (maps.IdentityMap(MESH), 0),
        (maps.ExpMap(nP=7), 0),
    ],
)
def test_a_logarithm_is_recognised_in_any_base(mapping, e_fold):
    (region,) = regions_of(objective(blocky(), mapping), STEP + 1)
    assert region.e_fold == pytest.approx(e_fold)


def test_the_parts_add_up_to_the_regularization():
    rng = np.random.default_rng(0)
    other = L2ObjectiveFunction(W=sp.csr_matrix(rng.random((20, 20))))
    reg = 2 * blocky() + 3 * regularization.WeightedLeastSquares(MESH, reference_model=STEP / 2)
    reg, step = reg + 0.7 * other, rng.standard_normal(20)
    known = taken_apart(reg)
    parts = [term.penalty(term.x + term.operator @ step) for term in known.terms]
    assert sum(parts) + known.rest(step) == pytest.approx(reg(STEP + step))
    assert len(parts) == 4 and known.rest(step) == pytest.approx(0.7 * other(STEP + step))


@pytest.mark.parametrize("ramp", [0, 1])
def test_the_typical_jump_is_that_of_the_edges_but_a_tenth_of_the_contrast_at_least(ramp):
    model = np.linspace(-3, 3, 20) if ramp else STEP
    contrast = 1.5 * np.sqrt(np.sum(model**4) / np.sum(model**2)) if ramp else 2.25
    smallness, smoothness = taken_apart(blocky(), model).terms
    assert smallness.jump == pytest.approx(contrast / 10 if ramp else 3)
    assert smoothness.jump == pytest.approx(smallness.jump * abs(smoothness.operator).max())
    assert_allclose(smallness.ripple, 0.2 * contrast)
    assert_allclose(smoothness.ripple[1:-1], 0.2 * contrast * abs(smoothness.operator).max())


def test_each_property_has_its_own_jump():
    wires = maps.Wires(("a", 20), ("b", 20))
    reg = regularization.Smallness(MESH, mapping=wires.b)
    reg = regularization.Smallness(MESH, mapping=wires.a) + reg
    known = taken_apart(reg, np.r_[STEP, 100 * STEP])
    assert [term.jump for term in known.terms] == pytest.approx([3, 300])


def test_narrow_bounds_hold_a_value_as_a_uniform_distribution_does():
    room = np.r_[0, 3.0, 4.9, 5.1, np.full(16, 10)]
    held = taken_apart(blocky(), STEP, STEP - room / 2, STEP + room / 2).held
    assert_allclose(held[1:], np.r_[12 / room[1:3] ** 2, np.zeros(17)])
    assert 1e6 * 1e8 < held[0] < 1e6 * 1e10


def test_what_rests_on_a_bound_is_held_there_except_near_a_body():
    held = taken_apart(blocky(), lower=-0.02).held
    assert not held[10:].any() and not taken_apart(blocky(), lower=-0.03).held.any()
    assert held[0] == pytest.approx(0.0225**-2, rel=0.01)
    assert held[9] == pytest.approx(1.5**-2, rel=0.1)


def test_a_vague_prior_is_far_weaker_than_the_data():
    vague = taken_apart(blocky(), rows=np.diag(np.r_[0, 0.5, np.full(18, 3.0)])).vague
    assert_allclose(vague[:3], [1, 0.25e-8, 9e-8])


def test_a_term_without_a_mesh_or_without_structure_still_has_a_jump():
    doubled = maps.LinearMap(sp.csr_matrix(2 * np.eye(20)))
    (term,) = taken_apart(regularization.Smallness(MESH, mapping=doubled)).terms
    assert term.jump == pytest.approx(6)
    reg, data = regularization.Smallness(MESH), Observations(np.eye(20), 0, 20, STEP - 9, STEP + 9)
    for model, jump in (STEP, 3), (0 * STEP, 1):
        (term,) = regularization_of(objective(reg), model, [], data, 1e9).terms
        assert term.jump == pytest.approx(jump) and np.allclose(term.ripple, 0.2 * jump)


def test_a_term_of_simpegs_counts_as_a_smallness_beside_our_derivatives():
    reg = regularization.Smallness(MESH, reference_model=STEP - 50) + blocky()
    assert taken_apart(reg).terms[0].jump == pytest.approx(3)


class Mixed(regularization.Smallness):
    """Has a W and an f_m, but is no sum of their squares."""

    def deriv2(self, m, v=None):
        return np.diag(6 * m)

    def f_m(self, m):
        return m


@pytest.mark.parametrize("W", [sp.csr_matrix(np.tri(20)), sp.eye(20).tocsr()[:5]])
def test_a_term_that_is_no_weighted_sum_of_squares_is_kept_as_a_quadratic(W):
    known = taken_apart(type("Term", (Mixed,), {"W": W})(MESH))
    assert not known.terms
    assert_allclose(known.rest.matrix.toarray(), np.diag(3 * STEP))


def test_each_term_belongs_to_the_property_of_its_first_parameter():
    wires, single = maps.Wires(("a", 1), ("b", 20)), TensorMesh([1])
    reg = regularization.Smallness(single, mapping=wires.a)
    known = taken_apart(reg + regularization.Smallness(MESH, mapping=wires.b), np.r_[50, STEP])
    assert [term.jump for term in known.terms] == pytest.approx([50, 3])


def test_no_parameter_is_in_two_regions():
    first, second = (maps.Projection(30, np.arange(k, k + 20)) for k in (0, 10))
    reg = regularization.Smallness(MESH, mapping=first)
    (region,) = regions_of(
        objective(reg + regularization.Smallness(MESH, mapping=second)), np.ones(30)
    )
    assert region.parameters.tolist() == list(range(20))


def test_equal_bounds_hold_more_tightly_than_any_datum_even_if_most_cells_have_them():
    room, rows = 1.0 * (np.arange(20) > 15), np.diag(np.geomspace(1, 1e3, 20))
    held = taken_apart(blocky(), STEP, STEP - room, STEP + room, rows).held
    assert held[:16].min() > 1e8 * 1e6 and not held[16:].any()


def test_a_term_of_tiny_values_is_not_mistaken_for_a_sum_of_squares():
    term = type("Term", (Mixed,), {"W": sp.csr_matrix(np.tri(20))})(MESH)
    assert not taken_apart(term, 1e-6 * STEP).terms
