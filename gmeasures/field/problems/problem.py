"""What a field data set becomes before it is inverted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from simpeg.data import Data

from ..io import FieldData


@dataclass(frozen=True)
class Problem:
    """The arguments of :func:`gmeasures.invert` for one DC survey or one sounding.

    The model is the natural logarithm of resistivity in ohm-m, or else the chargeability, with
    one value per active cell.

    Under topography `mesh` is the flat tensor mesh that the regularization sees, and each of its
    columns really hangs from the ground surface. `nodes` then holds the true coordinates of its
    corners, in the shape and order of ``mesh.nodes``. None means that those are already true.
    """

    simulation: Any
    data: Data
    mesh: Any
    starting_model: np.ndarray
    active_cells: np.ndarray | None = None
    nodes: np.ndarray | None = None
    #: The keywords of the regularization that suit this kind of survey.
    regularization: dict[str, Any] = field(default_factory=dict)
    #: A warning that the readings may not be what the file says they are.
    doubt: str = ""

    @property
    def cell_centers(self) -> np.ndarray:
        """True coordinates of the centres of the active cells, one row per model value."""
        if self.nodes is None:
            centers = self.mesh.cell_centers
        else:
            centers = self.mesh.average_node_to_cell @ self.nodes
        return centers if self.active_cells is None else centers[self.active_cells]


def per_datum(data: FieldData, column: np.ndarray) -> np.ndarray:
    """Take one value per row of the file to one per datum, in the survey's order."""
    values = np.empty(data.nD)
    values[data.row_datum[data.row_datum >= 0]] = column[data.row_datum >= 0]
    return values
