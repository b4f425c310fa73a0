import pytest

from gmeasures.tuning.ground import (
    RECIPES,
    RIVALS,
    Evidence,
    Finding,
    Recipe,
    misses,
    refutes,
    with_moves,
)
from gmeasures.tuning.naming import NAMERS
from gmeasures.tuning.thresholds import strength_of

SHARP, SMOOTH = Finding("sharp", "steps"), Finding("graded", "smooth")
MOSTLY_STEPS = Finding("mixed", "steps")


def test_an_interface_is_refuted_by_the_best_prior_that_the_ground_allows():
    opened, closed = Evidence(9, 1, 0), Evidence(5, 2, 0)
    assert not refutes(opened, closed, SHARP) and refutes(closed, opened, SHARP)
    assert refutes(opened, closed, SMOOTH) and not refutes(closed, opened, SMOOTH)


def test_an_interface_is_misplaced_only_if_every_prior_puts_the_boundary_beside_it():
    here, worse = Evidence(0, 0, 0), Evidence(-50, -50, -50)
    assert misses(here, [worse, Evidence(20, 20, 20)], 100)
    assert not misses(here, [worse, Evidence(60, 10, 60)], 100)
    assert misses(here, [Evidence(10, 10, 10)], 25)  # fewer data gain less by chance
    assert not misses(here, [Evidence(3, 3, 3)], 1)


def test_a_recipe_gives_a_measure_of_the_strength_that_is_asked():
    measure, factor = Recipe(0.7, 0.1).stand_in(3.0, 0.5)
    assert (measure.p, measure.threshold) == pytest.approx((0.7, 0.3))
    assert factor * strength_of(measure, 3.0) == pytest.approx(0.5)


def test_the_recipes_and_the_rivals_are_what_they_are_called():
    edges, smooth, bends, layered, breaks = NAMERS
    assert breaks.power < edges.power and breaks.share > 10 * edges.share and breaks.bend
    assert edges.power < bends.power == layered.power == 1 and smooth.power == 2
    assert edges.bend == RECIPES["steps"].bend == 0 < RECIPES["steps and ramps"].bend < 1
    assert smooth.bend == bends.bend == layered.bend == 1
    assert layered.layering < bends.layering == 1
    assert all(recipe.share <= 0.1 for recipe in (*NAMERS[:4], *RIVALS, *RECIPES.values()))


def test_edges_move_if_the_data_see_them_but_cannot_place_all_their_cells():
    moved = with_moves(SHARP, freedom=130, edge_cells=100)
    assert (moved.name, moved.moves, moved.concave) == ("sharp", 2, True)
    assert with_moves(SHARP, freedom=140, edge_cells=100) == SHARP and not SHARP.moves
    assert with_moves(MOSTLY_STEPS, freedom=50, edge_cells=100).moves
    assert not with_moves(Finding("undecided", "steps"), freedom=30, edge_cells=100).moves
