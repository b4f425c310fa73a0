"""The VTK file as VTK reads it, the depth of a boundary, and the plot of reciprocal errors."""

import numpy as np
import pytest
from discretize import TensorMesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from gmeasures.field.boundary import crossing_interval, first_crossing
from gmeasures.field.io import Reciprocals
from gmeasures.field.outputs.data_panels import error_model
from gmeasures.field.outputs.vtk import as_vtk
from gmeasures.field.problems.ground import Ground
from gmeasures.field.problems.problem import Problem


def read_vtk(path):
    """Return the cells' centres, sizes and values, all by VTK."""
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader, sizes = vtkDataSetReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    cells = range(grid.GetNumberOfCells())
    centers = [vtk_to_numpy(grid.GetCell(k).GetPoints().GetData()).mean(axis=0) for k in cells]
    arrays = map(grid.GetCellData().GetArray, range(grid.GetCellData().GetNumberOfArrays()))
    return np.array(centers), {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_vtk_reads_every_cell_where_it_lies(tmp_path, dim):
    mesh = TensorMesh([[2.0, 3, 1], [1.0, 4], [2.0, 1]][:dim])
    nodes = None
    if dim > 1:  # a slope, at map coordinates
        nodes = mesh.nodes + 5e6 * np.eye(dim)[0] + np.outer(mesh.nodes[:, 0] / 2, np.eye(dim)[-1])
    problem = Problem(None, None, mesh, np.zeros(mesh.n_cells), nodes=nodes)
    values = np.random.default_rng(0).lognormal(size=(2, mesh.n_cells))
    properties = {"resistivity": values[0], "resistivity_low": values[1]}
    (tmp_path / "model.vtk").write_bytes(as_vtk(Ground(problem), properties))

    centers, found = read_vtk(tmp_path / "model.vtk")
    assert_allclose([found[name] for name in properties], values)
    if dim == 1:
        assert_allclose(centers, np.outer(mesh.cell_centers, [0, 0, -1]), atol=1e-9)
        assert (found["Volume"] > 0).all()
    else:
        assert_allclose(
            centers[:, [0, 2] if dim == 2 else [0, 1, 2]], problem.cell_centers, 0, 1e-6
        )
        assert_allclose(found["Area" if dim == 2 else "Volume"], mesh.cell_volumes, rtol=1e-6)


def test_the_first_crossing_is_found_in_either_direction():
    edges = np.array([0.0, 2, 4, 8, 16])
    profiles = [[0, 0, 4, 0], [3, 0, 3, 3], [0, 0.5, 0, 0]]
    assert_allclose(first_crossing(profiles, edges, 1), [3.75, 1 + 4 / 3, np.nan])


def test_an_interval_is_over_the_members_that_cross():
    depths = np.c_[np.r_[np.arange(101), np.full(101, np.nan)], np.full(202, np.nan)]
    found = crossing_interval(depths, 0.9)
    expected = [[5, np.nan], [50, np.nan], [95, np.nan], [0.5, 1]]
    assert_allclose([found[k] for k in ("low", "median", "high", "probability_absent")], expected)


def test_the_error_model_is_drawn_through_the_pairs():
    resistance, difference = np.array([1.0, 10, 100]), np.array([0.0, 0.3, 50])
    ax = Figure().subplots()
    error_model(ax, Reciprocals(np.arange(6).reshape(3, 2), resistance, difference, 0.01, 0.02))
    good, wild, model = (line.get_xydata() for line in ax.lines)
    assert len(good) == 2 and (good > 0).all()
    assert_allclose(wild, [[100, 50 / np.sqrt(2)]])
    assert_allclose(model[:, 1], 0.01 + 0.02 * model[:, 0])
