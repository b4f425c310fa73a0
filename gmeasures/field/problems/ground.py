"""A problem's cells as they lie in the ground, and which of them the data can see."""

from functools import cached_property

import numpy as np
from discretize import TensorMesh
from scipy.interpolate import RegularGridInterpolator

from ..io.electrodes import median_depth, of_rows
from .problem import Problem

AIR = 1e8
_MOST_LEVELS = 400


class Ground:
    """The geometry of a problem on a tensor mesh: layers, or columns that hang from the surface.

    Arrays on the grid have one axis per coordinate, and the last runs downwards.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.mesh, self.dim = problem, problem.mesh, problem.mesh.dim
        lines = self.mesh.get_tensor("nodes")
        #: The grid lines along x and y, and the depths of the layers' boundaries.
        self.across = lines[:-1]
        self.depths = lines[-1] - lines[-1][0] if self.dim == 1 else lines[-1][-1] - lines[-1][::-1]
        nodes = self.mesh.nodes if problem.nodes is None else problem.nodes
        elevation = nodes.reshape(-1, self.dim)[:, -1].reshape(self.mesh.shape_nodes, order="F")
        #: The elevation of the ground above each column of nodes.
        self.surface = elevation[..., -1] if self.dim > 1 else np.zeros(())

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Arrange one value per model cell on the grid, with NaN in inactive cells."""
        active = self.problem.active_cells
        full = np.full(self.mesh.n_cells, np.nan)
        full[slice(None) if active is None else active] = values
        return full if self.dim == 1 else full.reshape(self.mesh.shape_cells, order="F")[..., ::-1]

    def elevation(self, positions: np.ndarray) -> np.ndarray:
        """Return the ground's elevation at horizontal positions, or NaN beyond the mesh."""
        return RegularGridInterpolator(self.across, self.surface, bounds_error=False)(positions)

    @cached_property
    def electrodes(self) -> np.ndarray:
        """The positions of a DC survey's electrodes."""
        return self.problem.data.survey.unique_electrode_locations

    @cached_property
    def arrays(self) -> np.ndarray:
        """The electrodes of each row of a DC file, as in `io.electrodes`."""
        return of_rows(self.problem.data.row_locations)

    def visibility(self, coverage: np.ndarray) -> np.ndarray:
        """Return, on the grid, the sum of `coverage` over the place around each cell.

        Under a loop the place is a layer a third as thick as it is deep. Among electrodes it is a
        bar a third, or in 3-D a cube two thirds, of the widest array's median depth of
        investigation across. So the measure does not depend on the size of the cells. The current
        passes through what lies above a place, which counts as seen as well.
        """
        if self.dim == 1:
            place = self.grid(self.problem.cell_centers / 3)
        else:
            depths = median_depth(self.arrays[self.problem.data.row_used])
            place = ((self.dim - 1) * np.percentile(depths, 99) / 3) ** self.dim
        volumes = self.mesh.cell_volumes
        volumes = (
            volumes if self.problem.active_cells is None else volumes[self.problem.active_cells]
        )
        density = self.grid(coverage / volumes)
        # The outermost cells reach to infinity, and so seem more sensitive than they are.
        for axis in range(self.dim):
            view = np.moveaxis(density, axis, 0)
            for edge, inner in ((-1, -2), (0, 1))[: 1 if axis == self.dim - 1 else 2]:
                view[edge] = np.minimum(view[edge], view[inner if len(view) > 1 else edge])
        effect = np.nan_to_num(density * place)
        return np.maximum.accumulate(effect[..., ::-1], axis=-1)[..., ::-1]

    def reach(self, visibility: np.ndarray) -> np.ndarray:
        """Return, for each column, the depth to the bottom of the deepest visibility of 1."""
        return np.where(visibility >= 1, self.depths[1:], 0.0).max(axis=-1)

    def level(self, resistivity: np.ndarray) -> tuple[TensorMesh, np.ndarray]:
        """Return the model on a mesh with level layers, with `AIR` above the ground."""
        grid = self.grid(resistivity)
        if self.dim == 1:
            width = self.depths[-1]
            widths = [[width], [width], np.diff(self.depths)[::-1]]
            return TensorMesh(widths, (-width / 2, -width / 2, -width)), grid[::-1]
        top, relief = self.surface.max(), np.ptp(self.surface)
        depths = self.depths
        if relief > 1e-3 * depths[1]:
            count = min(int(np.ceil((relief + depths[-1]) / depths[1])), _MOST_LEVELS)
            depths = np.linspace(0, relief + depths[-1], count + 1)
        origin = [*(x[0] for x in self.across), top - depths[-1]]
        mesh = TensorMesh([*map(np.diff, self.across), np.diff(depths)[::-1]], origin)
        centers = mesh.cell_centers
        depth = self.elevation(centers[:, :-1]) - centers[:, -1]
        lines, points = [*self.across, self.depths], [*centers.T[:-1], depth]
        index = tuple(np.searchsorted(x[1:-1], p) for x, p in zip(lines, points, strict=True))
        return mesh, np.where(depth > 0, np.nan_to_num(grid[index], nan=AIR), AIR)
