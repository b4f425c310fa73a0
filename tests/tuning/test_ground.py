import pytest

from gmeasures.tuning.ground import RECIPES, RIVALS, Evidence, Finding, Recipe, find_ground, refutes
from gmeasures.tuning.thresholds import strength_of

SHARP, SMOOTH = Finding("sharp", "steps"), Finding("graded", "smooth")
UNDECIDED = Finding()
MOSTLY_STEPS, BOTH = Finding("mixed", "steps"), Finding("mixed", "steps and ramps")


def found(edges, bends=0.0, freedom=100, dim=2, over_layers=1e3):
    """For edges and bends that gain so much more on the smooth prior than on neutral ground."""
    edges += -70 + {1: 1.25, 2: 0.2, 3: 0.45}[dim] * freedom
    bends += -70 + 0.5 * freedom * (dim == 1)
    return find_ground(Evidence(edges, -70, bends, edges - over_layers), freedom, dim)


@pytest.mark.parametrize(
    ("edges", "bends", "finding"),
    [
        (15.1, -9, SHARP),
        (65.1, 50, SHARP),
        (64.9, 50, BOTH),
        (14.9, -9, MOSTLY_STEPS),
        (0.1, 15.9, MOSTLY_STEPS),
        (0.1, 16.1, BOTH),
        (-0.1, 0.1, BOTH),
        (-0.1, -0.1, UNDECIDED),
        (-11.9, -1, UNDECIDED),
        (-12.1, 15.9, SMOOTH),
        (-12.1, 16.1, BOTH),
    ],
)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_ground_is_named_by_a_lead_beyond_chance(edges, bends, finding, dim):
    assert found(edges, bends, dim=dim) == finding


def test_on_a_line_bends_gain_by_chance_too():
    assert found(-12.1, 15.9, dim=1) == SMOOTH and found(-12.1, 16.1, dim=1) == BOTH


def test_on_a_line_sharp_ground_keeps_the_convex_measure():
    assert found(15.1, dim=1) == Finding("sharp") and found(14.9, dim=1) == MOSTLY_STEPS
    concave = [finding.concave for finding in (Finding("sharp"), SMOOTH, SHARP, BOTH)]
    assert concave == [False, False, True, True]


def test_edges_that_only_lie_along_layers_are_not_sharp():
    assert found(50, over_layers=9.9) == MOSTLY_STEPS and found(50, over_layers=10.1) == SHARP


def test_few_data_leave_the_ground_undecided():
    assert [found(50, freedom=f) for f in (9.9, 10.1)] == [UNDECIDED, SHARP]
    assert [found(1, freedom=f) for f in (39.9, 40.1)] == [UNDECIDED, MOSTLY_STEPS]
    assert [found(-50, bends, freedom=10) for bends in (6.3, 6.5)] == [SMOOTH, UNDECIDED]


def test_an_interface_is_refuted_by_the_best_prior_that_the_ground_allows():
    opened, closed = Evidence(9, 1, 0, 0), Evidence(5, 2, 0, -9)
    assert not refutes(opened, closed, SHARP) and refutes(closed, opened, SHARP)
    assert refutes(opened, closed, SMOOTH) and not refutes(closed, opened, SMOOTH)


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
