"""The active cells of a mesh, in the one form that the rest of the package works with."""

from typing import Any

import numpy as np
from simpeg.utils import validate_active_indices


def active_mask(mesh: Any, active_cells: Any) -> np.ndarray:
    """Return a boolean for each cell of ``mesh``, from booleans, indices or ``None`` for all."""
    if active_cells is None:
        return np.ones(mesh.n_cells, dtype=bool)
    cells = np.ravel(active_cells)
    # An index may be repeated, but a 0 or a 1 for each cell must not be taken for indices.
    if cells.dtype != bool and cells.size != mesh.n_cells:
        cells = np.unique(cells)
    try:
        mask = validate_active_indices("active_cells", cells, mesh.n_cells).copy()
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"active_cells must hold a boolean for each of the {mesh.n_cells} cells of mesh, "
            f"or their indices. {error}"
        ) from None
    if not mask.any():
        raise ValueError("active_cells is False everywhere: there is no model to find.")
    return mask
