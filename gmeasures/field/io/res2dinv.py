"""Res2DInv data files: the index layout (array codes 1 to 7) and the general one (code 11)."""

import re
from collections.abc import Sequence

import numpy as np

from .dc_readings import MAX_DATA, Readings
from .electrodes import distinct, geometric_factor, in_boreholes
from .text import Cursor, Line, Text, parse_number

_GENERAL = 11
_WITH_N = (3, 6, 7)
#: Which of A, B, M, N a general row lists, by its electrode count.
_LISTED = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}


def recognises(text: Text) -> bool:
    """Whether a title is followed by a spacing, an array code and more of the header."""
    return _header_start(_uncommented(text)) is not None


def read(text: Text) -> list[Readings]:
    """Read one line of readings."""
    text = _uncommented(text)
    cursor = Cursor(text, _header_start(text) or 0)
    line = cursor.take("the electrode spacing")
    (spacing,) = line.numbers(1, "the electrode spacing")
    line = cursor.take("the array code")
    code = line.integer("the array code")
    if code > 7 and code != _GENERAL:
        raise line.error(f"array code {code} is not supported; export as a general array (code 11)")

    notes: list[str] = []
    is_resistance = False
    if code == _GENERAL:
        _integer(cursor, "the array's sub-type")
        _caption(cursor, "")
        is_resistance = _integer(cursor, "the type of measurement", 0, 1) == 1
    if _caption(cursor, "remote"):
        _skip_remote_electrodes(cursor)
        notes.append("the remote electrodes are modelled at infinity")
    count = _integer(cursor, "the number of data", 1, MAX_DATA)
    x_type = _integer(cursor, "the type of x-location", 0, 2 if code == _GENERAL else 1)
    n_ip = _ip_columns(cursor)
    error_type = None
    if _caption(cursor, "error"):
        _caption(cursor, "")
        error_type = _integer(cursor, "the type of error", 0, 1)

    lines = list(cursor.rows(count, "reading"))
    n_values = 1 + n_ip + (error_type is not None)
    if code == _GENERAL:
        electrodes, values = _general_rows(lines, n_values)
    else:
        n_index = 3 if code in _WITH_N else 2
        rows = np.array([_numbers(lines, i, n_index + n_values) for i in range(count)])
        x = _index_positions(lines, rows, code, spacing, midpoints=x_type == 1)
        electrodes, values = np.stack([x, 0 * x], axis=-1), rows[:, n_index:]

    readings = Readings(text, lines, electrodes, notes=notes)
    if is_resistance:
        readings.resistance = values[:, 0]
    else:
        readings.apparent = values[:, 0]
    if error_type is not None:
        readings.error = values[:, -1]
        readings.error_unit = "" if error_type == 1 else "ohm" if is_resistance else "ohmm"
    _place_on_ground(readings, cursor, along_ground=code == _GENERAL and x_type == 2)
    if any(parse_number(field) for line in cursor.rest() for field in line.fields):
        notes.append("the fixed regions or water layer at the end of the file are not used")
    return [readings]


def _uncommented(text: Text) -> Text:
    comment = re.compile(r"\s*;.*[a-df-z]", re.I)
    return Text(text.path, [line for line in text.lines if not comment.match(line.text)])


def _header_start(text: Text) -> int | None:
    """Return the index of the spacing. The title above it may be a number, blank or long."""
    top = text.lines[:16]
    alone = [parse_number(line.fields[0]) if len(line.fields) == 1 else None for line in top]
    for start in (1, 0, *range(2, 10)):
        if start + 3 >= len(top) or any(line.is_numeric for line in top[1:start]):
            continue
        spacing, code, third, fourth = alone[start : start + 4]
        if spacing is None or spacing <= 0 or code not in range(1, 16):
            continue
        if "remote" in top[start + 2].text.lower():
            return start
        if third is not None and (code == _GENERAL or (third >= 1 and fourth is not None)):
            return start
    return None


def _integer(cursor: Cursor, what: str, low: int = 0, high: float = np.inf) -> int:
    return cursor.take(what).integer(what, low, high)


def _caption(cursor: Cursor, word: str) -> bool:
    """Take the next line if it is text with `word` in it."""
    line = cursor.peek()
    found = line is not None and not line.is_numeric and word in line.text.lower()
    cursor.position += found
    return found


def _skip_remote_electrodes(cursor: Cursor) -> None:
    """Pass captions, positions and a flag, up to the number of data."""
    while (line := cursor.peek()) and not (
        len(line.fields) == 1 and (parse_number(line.fields[0]) or 0) > 1
    ):
        cursor.position += 1


def _ip_columns(cursor: Cursor) -> int:
    flag = _integer(cursor, "the IP flag")
    if flag == 0:
        return 0
    cursor.take("the IP quantity")
    if (line := cursor.peek()) and not line.is_numeric:  # a blank unit has no line here
        cursor.take("the IP unit")
    timing = cursor.take("the IP timing")
    if flag < 11:
        return 1
    return timing.part("".join(timing.fields[:1])).integer("the number of IP windows", 1, 1000)


def _numbers(lines: Sequence[Line], index: int, width: int) -> list[float]:
    return lines[index].numbers(width, f"reading {index + 1} of {len(lines)}")


def _general_rows(lines: Sequence[Line], n_values: int) -> tuple[np.ndarray, np.ndarray]:
    electrodes, values = np.full((len(lines), 4, 2), np.nan), np.empty((len(lines), n_values))
    for i, line in enumerate(lines):
        what = f"the electrode count of reading {i + 1} of {len(lines)}"
        count = line.part("".join(line.fields[:1])).integer(what, 2, 4)
        row = _numbers(lines, i, 1 + 2 * count + n_values)
        electrodes[i, _LISTED[count]] = np.reshape(row[1:-n_values], (count, 2))
        values[i] = row[-n_values:]
    return electrodes, values


def _index_positions(
    lines: Sequence[Line], rows: np.ndarray, code: int, spacing: float, midpoints: bool
) -> np.ndarray:
    """Return x of A, B, M and N from the columns x, a and n."""
    x, a = rows[:, :1], rows[:, 1:2]
    n = rows[:, 2] if code in _WITH_N else np.ones(len(rows))
    wrong = (a[:, 0] <= 0) | (n == 0) | ((n < 0) & (code != 6))
    if wrong.any():
        raise lines[int(np.argmax(wrong))].error("the spacing a and the factor n must be positive")
    steps: tuple = {
        1: (0, 3, 1, 2),
        2: (0, np.nan, 1, np.nan),
        3: (1, 0, n + 1, n + 2),
        4: (1, 0, 2, 3),
        5: (0, 2, 1, 3),
        6: (np.where(n > 0, 0, 1 - n), np.nan, np.where(n > 0, n, 1), np.where(n > 0, n + 1, 0)),
        7: (0, 2 * n + 1, n, n + 1),
    }[code]
    offsets = a * np.column_stack(np.broadcast_arrays(n, *steps)[1:])
    if not midpoints:
        return _snap(x + offsets, spacing)
    centres = [np.nanmax(offsets, axis=1) / 2]
    if code == 6:
        centres += [(offsets[:, 0] + offsets[:, 2]) / 2, offsets[:, 2]]
    # Programs disagree on the midpoint of a pole-dipole. The true one needs the fewest electrodes.
    layouts = [_snap(x + offsets - centre[:, None], spacing) for centre in centres]
    sizes = [len(distinct(layout[..., None])) for layout in layouts]
    best = [layout for layout, size in zip(layouts, sizes, strict=True) if size == min(sizes)]
    if any(np.nanstd(layout - best[0]) > 0.01 * spacing for layout in best):
        raise lines[0].error(
            "the midpoint of these pole-dipoles is ambiguous; export as a general array (code 11)"
        )
    return min(best, key=lambda layout: round(abs(np.sin(np.pi * layout[0, 0] / spacing)), 3))


def _snap(x: np.ndarray, spacing: float) -> np.ndarray:
    """Move positions made from a rounded n, such as 3.33, onto the grid of the electrodes."""
    steps = (x - x[0, 0]) / spacing
    shift = np.nanmedian(steps - np.round(steps))
    grid = x[0, 0] + (shift + np.round(steps - shift)) * spacing
    return np.round(np.where(abs(x - grid) < 0.04 * spacing, grid, x), 6)


def _place_on_ground(readings: Readings, cursor: Cursor, along_ground: bool) -> None:
    """Give the electrodes true coordinates, keeping the geometric factors of their cable."""
    electrodes = readings.electrodes
    x, z = electrodes[..., 0], electrodes[..., 1]
    ground, flag, start = _topography_list(cursor, x, len(readings.lines))
    if in_boreholes(electrodes) or (ground is not None and np.nan_to_num(z).any()):
        if ground is not None:
            readings.notes.append("the rows give elevations, so the topography list is not used")
        ground, along_ground = None, along_ground and not in_boreholes(electrodes)
    if ground is None and not along_ground:
        return
    readings.factor = geometric_factor(np.stack([x, 0 * x], axis=-1))
    listed = ground is not None
    if ground is None:
        ground = distinct(electrodes)
    else:
        along_ground = flag == 2

    distance, height = ground.T
    shortening = np.zeros(len(ground))
    if along_ground:
        step, rise = np.diff(distance), np.diff(height)
        if (steep := abs(rise) >= step).any():
            raise (start or readings.lines[0]).error(
                f"after x = {distance[np.argmax(steep)]:g} the ground rises by more than the "
                "distance along it; is x horizontal (type 1)?"
            )
        shortening[1:] = np.cumsum(step - np.sqrt(step**2 - rise**2))
        shortening -= np.interp(np.nanmin(x), distance, shortening)
    readings.electrodes = np.stack(
        [x - np.interp(x, distance, shortening), np.interp(x, distance, height) + 0 * x], axis=-1
    )
    if listed:
        readings.topography = np.column_stack([distance - shortening, height])


def _topography_list(
    cursor: Cursor, x: np.ndarray, n_data: int
) -> tuple[np.ndarray | None, int, Line | None]:
    """Return the points, in the electrodes' x, the flag that says what x is, and its line."""
    _caption(cursor, "topo")
    start = cursor.peek()
    if start is None:
        return None, 0, None
    if len(start.fields) > 1 and start.is_numeric and not any(start.numbers()):
        return None, 0, None
    if len(start.fields) > 2 and start.is_numeric:
        raise start.error(f"more readings follow the {n_data} that the file announces")
    flag = _integer(cursor, "the topography flag", 0, 2)
    if flag == 0:
        return None, 0, None
    count = _integer(cursor, "the number of topography points", 2, MAX_DATA)
    lines = list(cursor.rows(count, "topography point"))
    points = np.array([line.numbers(2, "a topography point") for line in lines])
    if (disordered := np.diff(points[:, 0]) <= 0).any():
        raise lines[int(np.argmax(disordered)) + 1].error("topography x must increase")
    first = _integer(cursor, "the point at the first electrode", 0, count) if cursor.peek() else 0
    # Many files leave this number at 1 although their list starts before the line.
    covers = points[0, 0] <= np.nanmin(x) and points[-1, 0] >= np.nanmax(x)
    if first > 1 or (first == 1 and not covers and points[0, 0] not in x):
        points[:, 0] += np.nanmin(x) - points[first - 1, 0]
    return points, flag, start
