"""The directions of dipping layers."""

from typing import Any

import numpy as np

from .. import _checks


def checked_angles(mesh: Any, dip: Any, strike: Any) -> np.ndarray | None:
    """The dip and the strike in each active cell, in degrees; None if no dip is given."""
    if dip is None:
        if strike is not None:
            raise ValueError("strike needs a dip: level layers have no strike.")
        return None
    if mesh.dim == 1:
        raise ValueError("dip needs a mesh of two or three dimensions.")
    if mesh.dim == 2 and strike is not None:
        raise ValueError("strike needs a 3-D mesh. In 2-D, the sign of dip says which way is down.")
    stated = {"dip": dip, "strike": 0.0 if strike is None else strike}
    angles = [_checks.filled(name, value, mesh.nC) for name, value in stated.items()]
    if abs(angles[0]).max() > 90:
        raise ValueError("dip must lie between -90 and 90 degrees.")
    return np.array(angles)


def frames(angles: np.ndarray | None, dim: int, count: int) -> np.ndarray:
    """For each cell, unit vectors in rows: down the dip, along the strike, and across the layers.

    The strike is measured clockwise from y, and a positive dip descends to its right.
    """
    if angles is None:
        return np.broadcast_to(np.eye(dim), (count, dim, dim))
    if angles.shape[1] != count:
        raise ValueError(
            f"dip was given for {angles.shape[1]} cells, but {count} are now active. Pass "
            "active_cells together with dip."
        )
    (cos, east), (sin, south) = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    rows = [
        [cos * east, -cos * south, -sin],
        [south, east, 0 * sin],
        [sin * east, -sin * south, cos],
    ]
    whole = np.moveaxis(np.array(rows), -1, 0)
    return whole if dim == 3 else whole[:, ::2, ::2]
