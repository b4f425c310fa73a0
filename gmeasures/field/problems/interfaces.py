"""Known boundaries, placed in the ground, and the grid lines that follow them.

A boundary's points are given by their horizontal coordinates and, last, their depth.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg.regularization import RegularizationMesh

from ...regularization.interfaces import Interfaces
from ..io import FieldFileError
from ..io.interface import Interface
from .problem import Problem

#: The layers that follow a boundary are at least so many top layers thick, and
#: there are at most so many more of them.
_THINNEST, _MOST_ADDED = 1.0, 24
_ADVICE = "z is elevation, and a column named depth counts downwards"


def between_layers(mesh: TensorMesh, interfaces: Sequence[Interface]) -> tuple[TensorMesh, dict]:
    """A sounding's layers with a boundary at each depth, and the regularization's keywords."""
    if not interfaces:
        return mesh, {}
    lines, depths = mesh.nodes_x, _depths(interfaces)
    for interface in interfaces:
        if _depth(interface, 0.0).max() > lines[-2]:
            raise FieldFileError(
                interface.path,
                f"the interface is below the model, which ends at {lines[-2]:.4g} m; set depth",
            )
    return TensorMesh([np.diff(_through(lines, depths))]), {"interfaces": list(depths)}


def placed(interface: Interface, surface: Callable, lines: list[np.ndarray]) -> np.ndarray:
    """The points of a boundary under a survey whose grid has these `lines`."""
    axes = "xy"[: len(lines) - 1]
    if set(interface.positions) - {"z", "depth"} != set(axes):
        columns = " ".join([*axes, "z"])
        raise FieldFileError(interface.path, f"this survey's interface needs the columns {columns}")
    across = np.column_stack([interface.positions[axis] for axis in axes])
    if len(across) < len(lines):
        raise FieldFileError(interface.path, f"an interface needs at least {len(lines)} points")
    height = interface.positions.get("z", interface.positions.get("depth"))
    points = np.c_[across, height]
    if len(axes) == 1:
        points = _with_crossings(points, lines[0])
    if "z" in interface.positions:
        points[:, -1] = surface(points[:, :-1]) - points[:, -1]
    if (points[:, -1] <= 0).all():
        raise FieldFileError(interface.path, f"the interface is above the ground; {_ADVICE}")
    return points


def following(depths: np.ndarray, boundaries: Sequence[np.ndarray]) -> np.ndarray:
    """The depths of a survey's layers, with thin ones wherever a boundary passes."""
    spans = [np.clip([b[:, -1].min(), b[:, -1].max()], 0, depths[-2]) for b in boundaries]
    if not spans:
        return depths
    step = max(_THINNEST * depths[1], np.sum(np.diff(spans)) / _MOST_ADDED)
    wanted: list[float] = []
    for top, bottom in spans:
        count = round((bottom - top) / step)
        for depth in np.linspace(top, bottom, count + 1) if count else [(top + bottom) / 2]:
            if abs(np.r_[0.0, wanted] - depth).min() > step / 2:
                wanted.append(depth)
    return _through(depths, np.array(wanted))


def on_mesh(
    mesh: TensorMesh, interfaces: Sequence[Interface], boundaries: Sequence[np.ndarray]
) -> dict[str, Any]:
    """The regularization's keywords for a survey's flat mesh, whose top is the ground."""
    top = mesh.get_tensor("nodes")[-1][-1]
    shapes = [np.c_[points[:, :-1], top - points[:, -1]] for points in boundaries]
    for interface, shape in zip(interfaces, shapes, strict=True):
        try:
            Interfaces([shape], RegularizationMesh(mesh))
        except ValueError:
            *across, down = mesh.get_tensor("nodes")
            extent = " and ".join(f"{x[0]:.8g} to {x[-1]:.8g}" for x in across)
            raise FieldFileError(
                interface.path,
                f"the interface does not divide the model, which runs from {extent} m and is "
                f"{np.ptp(down):.4g} m deep; {_ADVICE}",
            ) from None
    return {"interfaces": shapes} if shapes else {}


def in_ground(problem: Problem) -> list[np.ndarray]:
    """The points of a problem's boundaries."""
    shapes, mesh = problem.regularization.get("interfaces", ()), problem.mesh
    if mesh.dim == 1:
        return [np.full((1, 1), depth) for depth in shapes]
    top = mesh.get_tensor("nodes")[-1][-1]
    return [np.c_[shape[:, :-1], top - shape[:, -1]] for shape in shapes]


def ignored(interfaces: Sequence[Interface], problem: Problem, places: np.ndarray) -> str:
    """A note on the boundaries at these places among the problem's; nothing if there are none."""
    if problem.mesh.dim == 1:
        names = [f"{depth:g} m" for depth in _depths(interfaces)[places]]
    else:
        names = [interfaces[place].path for place in places]
    return f"the data ask for no jump at the interface {', '.join(names)}" if names else ""


def _depths(interfaces: Sequence[Interface]) -> np.ndarray:
    """The depths of the boundaries under a sounding, whose ground is at z = 0."""
    for interface in interfaces:
        if "x" in interface.positions:
            raise FieldFileError(interface.path, "a sounding's interface is one column of depths")
        if (_depth(interface, 0.0) <= 0).any():
            raise FieldFileError(interface.path, f"the interface is above the ground; {_ADVICE}")
    return np.unique(np.concatenate([[], *(_depth(each, 0.0) for each in interfaces)]))


def _depth(interface: Interface, ground: float) -> np.ndarray:
    positions = interface.positions
    return positions["depth"] if "depth" in positions else ground - positions["z"]


def _with_crossings(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """A polyline with a point at each grid line, so that it stays true under a bent surface.

    An end in the margin beyond the electrodes goes on level, as the cells there do.
    """
    margin = min(2, len(lines) // 3)
    parts = [points[:1]]
    for start, end in zip(points[:-1], points[1:], strict=True):
        shares = np.sort((lines - start[0]) / ((end - start)[0] or np.inf))
        parts.append(start + np.r_[shares[(shares > 0) & (shares < 1)], 1][:, None] * (end - start))
    for place, (x, height) in ((0, points[0]), (len(parts) + 1, points[-1])):
        if lines[0] < x <= lines[margin] or lines[-1 - margin] <= x < lines[-1]:
            parts.insert(place, np.array([[lines[0 if x <= lines[margin] else -1], height]]))
    return np.concatenate(parts)


def _through(lines: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The lines with the `wanted` ones, and without those that would leave a sliver beside one."""
    gaps = abs(lines[:, None] - wanted).min(axis=1, initial=np.inf)
    keep = gaps > np.gradient(lines) / 2
    keep[[0, -1]] = True
    return np.unique(np.r_[lines[keep], wanted])
