"""From a vertical electrical sounding to the layers, simulation and starting model for it."""

from collections.abc import Sequence

import numpy as np
from simpeg.maps import ExpMap

from ...simulations.dc import LayeredDCSimulation
from ..io import FieldData
from ..io.electrodes import geometric_factor, median_depth, of_rows
from ..io.interface import Interface
from .interfaces import between_layers
from .layers import enough, layers
from .problem import Problem
from .units import doubt_resistivity


def ves_problem(
    data: FieldData,
    *,
    depth: float | None = None,
    cell_size: float | None = None,
    interfaces: Sequence[Interface] = (),
) -> Problem:
    """Return the problem of finding ln resistivity in layers that thicken with depth.

    The starting model is the median apparent resistivity. As along a line, a reading is taken to
    reach twice its median depth of investigation. A boundary costs the same at any depth, since
    the spacings grow in proportion to it.

    Parameters
    ----------
    data : FieldData
        One DC sounding.
    depth, cell_size : float, optional
        The depth of the half-space, and the greatest thickness of the top layer, in metres.
    interfaces : sequence of Interface
        Known boundaries, at which layers then meet.
    """
    used = data.row_used
    enough(used, "readings")
    electrodes = of_rows(data.row_locations)[used]
    mesh = layers(2 * median_depth(electrodes), depth, cell_size)
    start = np.median(abs(data.to_rows(data.dobs)[used] * geometric_factor(electrodes)))
    mesh, known = between_layers(mesh, interfaces)
    simulation = LayeredDCSimulation(mesh, data.survey, rhoMap=ExpMap(mesh))
    model = np.full(mesh.n_cells, np.log(start))
    return Problem(
        simulation, data, mesh, model, regularization=known, doubt=doubt_resistivity(start)
    )
