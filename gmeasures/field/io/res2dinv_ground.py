"""The topography of a Res2DInv file, whose x may be horizontal or measured along the ground."""

import numpy as np

from .dc_readings import MAX_DATA, Readings
from .electrodes import distinct, geometric_factor, in_boreholes
from .text import Cursor, Line


def place_on_ground(readings: Readings, cursor: Cursor, along_ground: bool | None) -> None:
    """Give the electrodes true coordinates, keeping the geometric factors of their cable.

    `along_ground` is what the header says of the rows' x; if it is silent, they follow the list.
    """
    electrodes = readings.electrodes
    x, z = electrodes[..., 0], electrodes[..., 1]
    ground, flag, start = _topography_list(cursor, x, len(readings.lines), along_ground)
    if in_boreholes(electrodes) or (ground is not None and np.nan_to_num(z).any()):
        if ground is not None:
            readings.notes.append("the rows give elevations, so the topography list is not used")
        ground, along_ground = None, along_ground and not in_boreholes(electrodes)
    if ground is None and not along_ground:
        return
    points = distinct(electrodes) if ground is None else ground
    distance, height = points.T
    cable, origin, shift = x, np.nanmin(x), np.zeros(len(points))
    if along_ground or (along_ground is None and flag == 2):
        shift = _shortening(points, origin, start or readings.lines[0])
    elif along_ground is not None:
        cable = x + np.interp(x, distance, _lengthening(points, origin))
    readings.factor = geometric_factor(np.stack([cable, 0 * x], axis=-1))
    readings.electrodes = np.stack(
        [x - np.interp(x, distance, shift), np.interp(x, distance, height) + 0 * x], axis=-1
    )
    if ground is not None:
        readings.topography = np.column_stack([distance - shift, height])


def _shortening(points: np.ndarray, origin: float, line: Line) -> np.ndarray:
    """Return what to take from distances along the ground to make them horizontal."""
    step, rise = np.diff(points, axis=0).T
    if (steep := abs(rise) >= step).any():
        raise line.error(
            f"after x = {points[np.argmax(steep), 0]:g} the ground rises by more than the "
            "distance along it; is x horizontal (type 1)?"
        )
    total = np.r_[0, np.cumsum(step - np.sqrt(step**2 - rise**2))]
    return total - np.interp(origin, points[:, 0], total)


def _lengthening(points: np.ndarray, origin: float) -> np.ndarray:
    """Return what to add to horizontal distances to make them distances along the ground."""
    step, rise = np.diff(points, axis=0).T
    total = np.r_[0, np.cumsum(np.hypot(step, rise) - step)]
    return total - np.interp(origin, points[:, 0], total)


def _topography_list(
    cursor: Cursor, x: np.ndarray, n_data: int, along_ground: bool | None
) -> tuple[np.ndarray | None, int, Line | None]:
    """Return the points, in the electrodes' x, the flag that says what x is, and its line."""
    cursor.caption("topo")
    start = cursor.peek()
    if start is None:
        return None, 0, None
    if len(start.fields) > 1 and start.is_numeric and not any(start.numbers()):
        return None, 0, None
    if len(start.fields) > 2 and start.is_numeric:
        raise start.error(f"more readings follow the {n_data} that the file announces")
    flag = cursor.integer("the topography flag", 0, 2)
    if flag == 0:
        return None, 0, None
    count = cursor.integer("the number of topography points", 2, MAX_DATA)
    lines = list(cursor.rows(count, "topography point"))
    points = np.array([line.numbers(2, "a topography point") for line in lines])
    if (disordered := np.diff(points[:, 0]) <= 0).any():
        raise lines[int(np.argmax(disordered)) + 1].error("topography x must increase")
    first = cursor.integer("the point at the first electrode", 0, count) if cursor.peek() else 0
    if along_ground and flag == 1:
        points[:, 0] += _lengthening(points, np.nanmin(x))
    elif along_ground is False and flag == 2:
        points[:, 0] -= _shortening(points, np.nanmin(x), start)
    # Many files leave this number at 1 although their list starts before the line.
    covers = points[0, 0] <= np.nanmin(x) and points[-1, 0] >= np.nanmax(x) - 1e-3 * np.ptp(
        points[:, 0]
    )
    if first > 1 or (first == 1 and not covers and points[0, 0] not in x):
        points[:, 0] += np.nanmin(x) - points[first - 1, 0]
    return points, flag, start
