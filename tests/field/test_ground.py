"""The model's geometry, and borehole logs placed in it."""

import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError
from gmeasures.field.io.borehole import read_borehole
from gmeasures.field.problems.borehole import log_positions, within_model
from gmeasures.field.problems.ground import AIR, Ground
from gmeasures.field.problems.problem import Problem


def ground_of(mesh, nodes=None):
    return Ground(Problem(None, None, mesh, np.zeros(mesh.n_cells), nodes=nodes))


@pytest.fixture
def slope():
    """Four layers, each 1 m thick, under ground at z = 100 + x / 2."""
    mesh = TensorMesh([np.full(5, 2.0), np.ones(4)], (0, -4))
    return ground_of(mesh, mesh.nodes + np.outer(100 + mesh.nodes[:, 0] / 2, [0, 1]))


def test_a_draped_model_is_levelled_with_air_above_it(slope):
    mesh, values = slope.level(np.ceil(-slope.mesh.cell_centers[:, 1]))
    depth = 100 + mesh.cell_centers[:, 0] / 2 - mesh.cell_centers[:, 1]
    inside = abs(depth - np.round(depth)) > 1e-6
    assert_allclose(values[depth < 0], AIR)
    assert_allclose(mesh.nodes_y[[0, -1]], [96, 105])
    below = inside & (depth > 0)
    assert_allclose(values[below], np.minimum(np.ceil(depth[below]), 4))


def test_layers_are_levelled_with_the_first_on_top():
    mesh, values = ground_of(TensorMesh([[1.0, 3.0]])).level(np.array([10.0, 20.0]))
    assert (mesh.cell_centers[:, 2].tolist(), values.tolist()) == ([-2.5, -0.5], [20, 10])


@pytest.mark.parametrize("n_layers", [100, 400])
def test_the_reach_does_not_depend_on_the_cells(n_layers):
    # With this sensitivity per metre, a layer a third as thick as deep gives 1 at 40 m.
    mesh = TensorMesh([np.full(n_layers, 100 / n_layers)])
    coverage = 3 * 40 / mesh.cell_centers**2 * mesh.cell_volumes
    ground = ground_of(mesh)
    assert ground.reach(ground.visibility(coverage)) == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("content", ["A log\n4 100.5 30", "Depth (cm);X;Rho (Ohm m)\n150;4;30"])
def test_a_log_by_elevation_or_by_depth(slope, tmp_path, content):
    (tmp_path / "log").write_text(content)
    log = read_borehole(tmp_path / "log")
    assert_allclose(np.column_stack(log_positions(slope, log)), [[4, 1.5]])
    assert log.resistivity == [30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4 100 30\n4 99 0", "line 2: the resistivity must be positive"),
        ("x resistivity\n4 30", "one column of z"),
        ("1 2 3 4 5", "has the columns"),
        ("1.5 30", "needs a column x"),
        ("x,depth\n4,30", "needs a column named resistivity"),
        ("x,z,rho\n#N/A,100,30\n4,99,30", "line 2: expected a number"),
        ("40 100 30", "beside the model"),
        ("4 110 30", "above the ground"),
        ("4 -3 30", "below the model"),
    ],
)
def test_bad_logs(slope, tmp_path, content, message):
    (tmp_path / "log").write_text(content)
    with pytest.raises(FieldFileError, match=message):
        within_model(slope, read_borehole(tmp_path / "log"))
