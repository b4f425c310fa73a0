import pickle

import numpy as np
import pytest
from dc_surveys import array, contact, half_space, line, survey, two_layers, voltages
from simpeg.data import Data

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem

EVEN = line(5.0 * np.arange(24))
UNEVEN = line(np.cumsum(np.random.default_rng(0).uniform(2, 8, 24)))
HOLES = np.array([[x, -z] for x in (0.0, 8.0) for z in range(1, 13)])
ACROSS = np.array([[i, 12 + i, j, 12 + j] for i in range(12) for j in range(12) if 0 < i - j < 6])
GRID = np.array([[x, y, 0.0] for y in (0, 2, 4) for x in range(0, 10, 2)])
WENNER = array("wenner", 24)
SURVEYS = {
    **{
        name: (EVEN, array(name, 24))
        for name in ("wenner", "dipole-dipole", "pole-dipole", "pole-pole")
    },
    "uneven": (UNEVEN, array("dipole-dipole", 24)),
    "boreholes": (HOLES, ACROSS),
    "surface and boreholes": (
        np.r_[HOLES, line(np.arange(1.0, 8))],
        np.array([[24 + i, -1, j, j + 1] for i in range(7) for j in (8, 9, 10, 20, 21, 22)]),
    ),
}


def uniform(points, abmn, rho=1.0):
    return Data(survey(points, abmn), rho * voltages(half_space, points, abmn))


@pytest.mark.parametrize("name", SURVEYS)
def test_within_one_per_cent_of_the_method_of_images(name):
    points, abmn = SURVEYS[name]
    problem = dc_problem(uniform(points, abmn, 30.0))
    np.testing.assert_allclose(np.exp(problem.starting_model), 30.0)
    x, z = problem.cell_centers.T
    edges, levels = problem.mesh.nodes_x, problem.mesh.nodes_y
    cases = [(np.ones_like(x), half_space)]
    for rho in (0.1, 10.0):
        below = levels[1:][levels[1:] < points[:, 1].min() - 2]
        for level in below[[0, -1]]:
            cases.append((np.where(z > level, 1, rho), two_layers(1, rho, -level)))
        for edge in edges[len(edges) // 2 :][:2]:
            cases.append((np.where(x < edge, 1, rho), contact(1, rho, edge)))
    for model, potential in cases:
        data = problem.simulation.dpred(np.log(model))
        np.testing.assert_allclose(data, voltages(potential, points, abmn), rtol=0.01)


def test_a_deep_borehole_lies_below_zero():
    data = uniform(np.c_[np.zeros(10), -np.arange(30.0, 40)], array("wenner", 10))
    problem = dc_problem(data)
    assert problem.mesh.nodes_y[-1] == pytest.approx(0, abs=1e-9)
    predicted = problem.simulation.dpred(problem.starting_model)
    np.testing.assert_allclose(predicted, data.dobs, rtol=0.01)


def test_a_grid_of_electrodes():
    abmn = np.vstack([array("dipole-dipole", 5) + 5 * row for row in range(3)] + [[0, 5, 3, 8]])
    problem = dc_problem(uniform(GRID, abmn))
    level = problem.mesh.nodes_z[1]
    model = np.log(np.where(problem.cell_centers[:, 2] > level, 1, 5))
    expected = voltages(two_layers(1, 5, -level), GRID, abmn)
    np.testing.assert_allclose(problem.simulation.dpred(model), expected, rtol=0.01)


def test_a_ridge_of_ninety_degrees():
    """Its two flanks bound a quarter-space, whose potential is that of four images."""
    x = 2.0 * np.arange(-8, 9)
    points, abmn = np.c_[x, -abs(x)], array("wenner", 17, 3)
    turned = np.c_[x.clip(0), x.clip(None, 0)] * np.sqrt(2)
    expected = voltages(lambda a, m: half_space(a, m) + half_space(a * [-1, 1], m), turned, abmn)
    data = Data(survey(points, abmn), expected)
    data.topography = np.array([[-300.0, -300], [0, 0], [300, -300]])
    problem = dc_problem(data)
    predicted = problem.simulation.dpred(0 * problem.starting_model)
    np.testing.assert_allclose(predicted, data.dobs, rtol=0.02)
    assert (problem.cell_centers[:, 1] < -abs(problem.cell_centers[:, 0])).all()


@pytest.mark.parametrize(("scale", "shift"), [(1, [5e5, 2800]), (1e-3, [0, 0]), (-100, [0, -40])])
def test_position_and_scale_do_not_matter(scale, shift):
    data = Data(survey(EVEN * scale + shift, WENNER), uniform(EVEN, WENNER).dobs / abs(scale))
    problem = dc_problem(data)
    assert problem.mesh.shape_cells == dc_problem(uniform(EVEN, WENNER)).mesh.shape_cells
    predicted = problem.simulation.dpred(problem.starting_model)
    np.testing.assert_allclose(predicted, data.dobs, rtol=0.01)


def test_sensitivities_and_pickling():
    problem = pickle.loads(pickle.dumps(dc_problem(uniform(UNEVEN, WENNER))))
    m, v = np.random.default_rng(0).normal(size=(2, problem.mesh.n_cells))
    simulation = problem.simulation
    difference = (simulation.dpred(m + 1e-4 * v) - simulation.dpred(m - 1e-4 * v)) / 2e-4
    np.testing.assert_allclose(
        simulation.getJ(m) @ v, difference, atol=1e-4 * abs(difference).max()
    )


def test_depth_and_cell_size():
    data = uniform(EVEN, WENNER)
    problem = dc_problem(data, depth=30, cell_size=10)
    assert problem.mesh.nodes_y[[0, -1]] == pytest.approx([-30, 0])
    assert np.median(problem.mesh.h[0]) == pytest.approx(10)
    predicted = problem.simulation.dpred(problem.starting_model)
    np.testing.assert_allclose(predicted, data.dobs, rtol=0.01)


def test_bad_input():
    data = uniform(EVEN, WENNER)
    with pytest.raises(ValueError, match="depth must be a positive"):
        dc_problem(data, depth=np.nan)
    with pytest.raises(ValueError, match="in metres"):
        dc_problem(data, depth=1e6)
    with pytest.raises(ValueError, match="larger cell_size"):
        dc_problem(data, cell_size=1e-3)
    with pytest.raises(ValueError, match="larger cell_size"):
        dc_problem(data, cell_size=0.01)
    with pytest.raises(ValueError, match="no usable datum"):
        dc_problem(uniform(EVEN, WENNER, 0.0))
    data.topography = np.ones((4, 3))
    with pytest.raises(ValueError, match="topography"):
        dc_problem(data)


@pytest.mark.parametrize(
    "name", ["unified/bedrock.dat", "unified/crosshole2d.dat", "ubc/46800POT.OBS"]
)
def test_level_field_lines(field, name):
    (data,) = gm.read_data(field / name)
    problem = dc_problem(data)
    ends = [getattr(data.survey, f"locations_{end}") for end in "abmn"]
    points = np.vstack(ends) - [0, problem.mesh.nodes_y[-1]]
    expected = voltages(half_space, points, np.arange(len(points)).reshape(4, -1).T)
    predicted = problem.simulation.dpred(0 * problem.starting_model)
    np.testing.assert_allclose(predicted, expected, rtol=0.01)
    assert problem.mesh.n_cells <= 2000
