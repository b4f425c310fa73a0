"""The model's cells as they lie in the ground, in VTK's legacy text format.

discretize writes it only through the VTK library, which is larger than all else that we need.
"""

import io
from collections.abc import Mapping

import numpy as np
from discretize import TensorMesh

from ..problems.ground import Ground

# VTK's numbers for a quadrilateral and a hexahedron. It goes round a face; discretize goes by rows.
_CELL_TYPES = {4: 9, 8: 12}
_ROUND_A_FACE = [0, 1, 3, 2, 4, 5, 7, 6]


def as_vtk(ground: Ground, properties: Mapping[str, np.ndarray]) -> bytes:
    """Return an unstructured grid with one cell for each value of the model, in its order.

    z is up. A section stands at y = 0, and a sounding is a square column below the origin.
    """
    points, corners = _geometry(ground)
    count, size = corners.shape
    file = io.BytesIO()

    def write(heading: str, table: np.ndarray) -> None:
        np.savetxt(file, table, "%.12g", header=heading, comments="")

    file.write(b"# vtk DataFile Version 4.2\ngmeasures model\nASCII\nDATASET UNSTRUCTURED_GRID\n")
    write(f"POINTS {len(points)} double", points)
    write(f"CELLS {count} {count * (size + 1)}", np.c_[np.full(count, size), corners])
    write(f"CELL_TYPES {count}", np.full(count, _CELL_TYPES[size]))
    # Readers take only the first SCALARS unless they are told otherwise, but every FIELD array.
    file.write(f"CELL_DATA {count}\nFIELD properties {len(properties)}\n".encode())
    for name, values in properties.items():
        write(f"{name} 1 {count} double", values)
    return file.getvalue()


def _geometry(ground: Ground) -> tuple[np.ndarray, np.ndarray]:
    """The points in three dimensions, and the indices of each cell's corners among them."""
    problem = ground.problem
    if ground.dim == 1:
        width = ground.depths[-1] / 4
        widths = [[width], [width], np.diff(ground.depths)[::-1]]
        column = TensorMesh(widths, "CCN")
        points, corners = column.nodes, column.cell_nodes[::-1]
    else:
        points = problem.mesh.nodes if problem.nodes is None else problem.nodes
        points = np.insert(points, 1, 0.0, axis=1) if ground.dim == 2 else points
        corners = problem.mesh.cell_nodes
    corners = corners if problem.active_cells is None else corners[problem.active_cells]
    return points, corners[:, _ROUND_A_FACE[: corners.shape[1]]]
