from types import SimpleNamespace

import numpy as np
import pytest

from gmeasures.tuning.ground import (
    RECIPES,
    RIVALS,
    Evidence,
    Finding,
    Recipe,
    find_ground,
    misses,
    refutes,
    second_look,
    with_moves,
)
from gmeasures.tuning.thresholds import strength_of

SHARP, SMOOTH = Finding("sharp", "steps"), Finding("graded", "smooth")
UNDECIDED = Finding()
MOSTLY_STEPS, BOTH = Finding("mixed", "steps"), Finding("mixed", "steps and ramps")
RAMPS = Finding("graded", "ramps")


def found(edges, bends=0.0, layered=0.0, freedom=100, dim=2):
    """For bends that gain so much on the smooth prior, and edges and layered bends on those."""
    base = bends - 70
    return find_ground(Evidence(base + edges, -70, base, base + layered), freedom, dim)


@pytest.mark.parametrize(
    ("edges", "bends", "finding"),
    [
        (35.1, 50, SHARP),
        (34.9, 50, BOTH),
        (70, 5.1, SHARP),
        (70, 4.9, MOSTLY_STEPS),
        (44, 10.9, MOSTLY_STEPS),
        (44, 11.1, BOTH),
        (30, 22.1, BOTH),
        (30, 21.9, Finding(recipe="ramps")),
        (30, 19.1, Finding(recipe="ramps")),
        (30, 18.9, RAMPS),
        (30, -0.1, SMOOTH),
        (0, 29.9, RAMPS),
        (0, 30.1, BOTH),
    ],
)
def test_the_ground_is_named_by_a_lead_beyond_chance(edges, bends, finding):
    assert found(edges, bends) == finding


def test_edges_gain_more_by_chance_on_a_line_and_in_a_volume():
    assert [found(62, 20, dim=dim).name for dim in (1, 2, 3)] == ["graded", "sharp", "mixed"]


def test_on_a_line_sharp_ground_keeps_the_convex_measure():
    assert found(63.1, 80, dim=1) == Finding("sharp") and found(62.9, 80, dim=1) == BOTH
    concave = [finding.concave for finding in (Finding("sharp"), SMOOTH, RAMPS, SHARP, BOTH)]
    assert concave == [False, False, False, True, True]


def test_in_layered_ground_edges_need_gain_less():
    findings = [found(20, layered=gain) for gain in (24.4, 24.6, 25.9, 26.1)]
    assert findings == [SMOOTH, Finding(recipe="smooth"), Finding(recipe="smooth"), MOSTLY_STEPS]
    assert [found(gain, layered=500).name for gain in (-11.1, -7.9)] == ["graded", "mixed"]


def test_undecided_ground_on_a_line_gets_ramps_if_edges_lag():
    assert [found(gain, freedom=20, dim=1) for gain in (24.9, 25.1)] == [
        Finding(recipe="ramps"),
        UNDECIDED,
    ]
    assert found(12, freedom=20) == UNDECIDED


def test_few_data_leave_the_ground_undecided():
    assert [found(50, freedom=f) for f in (9.9, 10.1)] == [UNDECIDED, Finding(recipe="steps")]
    assert [found(50, freedom=f).name for f in (39.9, 40.1)] == ["undecided", "sharp"]
    assert found(50, freedom=10.1, dim=1).name == "sharp"
    assert [found(-50, freedom=f) for f in (19.9, 20.1)] == [Finding(recipe="smooth"), SMOOTH]
    assert [found(25, freedom=f) for f in (39.9, 40.1)] == [UNDECIDED, MOSTLY_STEPS]
    assert [found(-50, bends, freedom=20) for bends in (11.9, 12.1)] == [SMOOTH, UNDECIDED]


def test_a_poor_survey_calls_a_section_graded_only_by_a_wide_margin():
    lags = [found(0.62 * 64 - lag, freedom=64) for lag in (7.9, 8.1, 18.3, 18.5)]
    assert lags == [MOSTLY_STEPS, Finding(recipe="smooth"), Finding(recipe="smooth"), SMOOTH]
    assert [found(34, freedom=f).name for f in (74.9, 75.1)] == ["undecided", "graded"]
    assert found(1.25 * 64 - 10.5, freedom=64, dim=1) == SMOOTH


def test_a_second_look_needs_quiet_data_and_ground_that_is_far_from_kinked():
    def share(seen, bends=0.0):
        closest = 400 * (2 * seen) ** 2
        verdict = SimpleNamespace(closest=closest, noise=2, freedom=100, heeded=np.ones(500, bool))
        return second_look(Evidence(0, 0, bends, 0), [verdict], dim=2)

    assert [share(seen) for seen in (1.2, 0.9, 0.45, 0.1)] == pytest.approx([1, 1, 1 / 8, 1 / 27])
    assert [share(0.45, bends) for bends in (14.9, 15.1)] == pytest.approx([1 / 8, 1])


def test_an_interface_is_refuted_by_the_best_prior_that_the_ground_allows():
    opened, closed = Evidence(9, 1, 0, 20), Evidence(5, 2, 0, 30)
    assert not refutes(opened, closed, SHARP) and refutes(closed, opened, SHARP)
    assert refutes(opened, closed, SMOOTH) and not refutes(closed, opened, SMOOTH)


def test_an_interface_is_misplaced_only_if_every_prior_puts_the_boundary_beside_it():
    here, worse = Evidence(0, 0, 0, 0), Evidence(-50, -50, -50, -50)
    assert misses(here, [worse, Evidence(20, 20, 20, -5)], 100)
    assert not misses(here, [worse, Evidence(60, 10, 60, 60)], 100)
    assert misses(here, [Evidence(10, 10, 10, 10)], 25)  # fewer data gain less by chance
    assert not misses(here, [Evidence(3, 3, 3, 3)], 1)


def test_a_recipe_gives_a_measure_of_the_strength_that_is_asked():
    measure, factor = Recipe(0.7, 0.1).stand_in(3.0, 0.5)
    assert (measure.p, measure.threshold) == pytest.approx((0.7, 0.3))
    assert factor * strength_of(measure, 3.0) == pytest.approx(0.5)


def test_the_recipes_and_the_rivals_are_what_they_are_called():
    edges, smooth, bends, layered = RIVALS
    assert edges.power < bends.power == layered.power == 1 and smooth.power == 2
    assert edges.bend == RECIPES["steps"].bend == 0 < RECIPES["steps and ramps"].bend < 1
    assert smooth.bend == bends.bend == layered.bend == 1
    assert layered.layering < bends.layering == 1
    assert all(recipe.share <= 0.1 for recipe in (*RIVALS, *RECIPES.values()))


def test_edges_move_if_the_data_see_them_but_cannot_place_all_their_cells():
    moved = with_moves(SHARP, freedom=130, edge_cells=100)
    assert (moved.name, moved.moves, moved.concave) == ("sharp", 2, True)
    assert with_moves(SHARP, freedom=140, edge_cells=100) == SHARP and not SHARP.moves
    assert with_moves(MOSTLY_STEPS, freedom=50, edge_cells=100).moves
    assert not with_moves(Finding("undecided", "steps"), freedom=30, edge_cells=100).moves
