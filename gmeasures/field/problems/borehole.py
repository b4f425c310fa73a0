"""A borehole log, placed in a problem's ground and turned into bounds on its model."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import gmeasures as gm

from ..io import FieldFileError
from ..io.borehole import BoreholeLog
from .ground import Ground


def log_positions(ground: Ground, log: BoreholeLog) -> tuple[np.ndarray, np.ndarray]:
    """Return the horizontal positions of a log's samples, and their depths below the ground."""
    axes = "xy"[: ground.dim - 1]
    if missing := [axis for axis in axes if axis not in log.positions]:
        raise FieldFileError(log.path, f"the log needs a column {missing[0]} for this survey")
    across = np.reshape([log.positions[axis] for axis in axes], (-1, len(log.resistivity))).T
    surface = ground.elevation(across) if axes else 0.0
    if "depth" in log.positions:
        return across, log.positions["depth"] + 0.0 * surface
    return across, surface - log.positions["z"]


def within_model(ground: Ground, log: BoreholeLog) -> BoreholeLog:
    """Return the part of a log that is above the bottom of the model."""
    depth, bottom = log_positions(ground, log)[1], ground.depths[-1]
    if np.isnan(depth).any():
        extent = " and ".join(f"{x[0]:.8g} to {x[-1]:.8g}" for x in ground.across)
        raise FieldFileError(log.path, f"the log is beside the model, which runs from {extent} m")
    # A sample at the collar may be a little above the interpolated ground.
    if (above := depth < -ground.depths[1] / 2).any():
        raise FieldFileError(
            log.path,
            f"{above.sum()} of {len(depth)} samples are above the ground; z is elevation, and "
            "a column named depth counts downwards",
        )
    if not (kept := depth <= bottom).any():
        raise FieldFileError(
            log.path, f"the log is below the model, which is {bottom:.4g} m deep; is z elevation?"
        )
    positions = {name: column[kept] for name, column in log.positions.items()}
    return replace(log, positions=positions, resistivity=log.resistivity[kept])


def log_bounds(
    ground: Ground, log: BoreholeLog, factor: float, lower: Any, upper: Any
) -> tuple[Any, Any]:
    """Narrow the bounds on the model to those of a log."""
    (across, depth), problem = log_positions(ground, log), ground.problem
    vertical, depth = problem.mesh.get_tensor("nodes")[-1], np.maximum(depth, 0.0)
    height = vertical[0] + depth if ground.dim == 1 else vertical[-1] - depth
    # A hole at an electrode runs along a grid line, and speaks for the cells on both sides.
    shifts = list(product(*(1e-3 * np.diff(x).min() * np.array([-1, 1]) for x in ground.across)))
    points = np.vstack([np.column_stack([across + shift, height]) for shift in shifts])
    low, high = gm.borehole_bounds(
        problem.mesh,
        np.clip(points, problem.mesh.nodes[0], problem.mesh.nodes[-1]),
        np.tile(np.log(log.resistivity), len(shifts)),
        np.log(factor),
        active_cells=problem.active_cells,
    )
    if (low > upper).any() or (high < lower).any():
        raise FieldFileError(log.path, "the log has resistivities beyond the lower or upper bound")
    return np.maximum(low, lower), np.minimum(high, upper)
