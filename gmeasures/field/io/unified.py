"""The unified data format of BERT and pyGIMLi: a list of electrodes, then readings by number."""

from collections.abc import Sequence

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS, MAX_DATA, MAX_ELECTRODES, Readings
from .dc_values import VALUE_COLUMNS, take_values, unused_columns
from .electrodes import ground_height, in_boreholes
from .headings import Aliases, quantities
from .text import Cursor, Line, Text, parse_number

_COORDINATES = {"x": (), "y": (), "z": ("h", "elevation")}
_COLUMNS = {
    **VALUE_COLUMNS,
    "r": (*VALUE_COLUMNS["r"], "z", "rho"),
    "a": ("c1",),
    "b": ("c2",),
    "m": ("p1",),
    "n": ("p2",),
}
_DEFAULT_COORDINATES = {1: "x", 2: "x z", 3: "x y z"}
#: Electrodes deeper than this part of their spacing are not just below a coarse list's chords.
_BURIED = 0.25
_DEFAULT_COLUMNS = {5: "a b m n rhoa", 6: "a b m n rhoa err"}


def recognises(text: Text) -> bool:
    """Whether the first number stands alone, as a count, above coordinates."""
    top = Text(text.path, text.lines[:200])
    numeric = [line for line in top.without_comments("#").lines if line.is_numeric]
    if len(numeric) < 2 or len(numeric[0].fields) != 1:
        return False
    if any("COMMON_CURRENT" in line.text.upper() for line in top.lines):  # UBC's keyword
        return False
    between = [line for line in top.lines if numeric[0].number < line.number < numeric[1].number]
    named = any("x" in quantities(line, _COORDINATES) for line in between)
    widths = [len(line.fields) for line in numeric[1:3]]
    return named or (widths[0] in (2, 3) and widths != [3, 4])


def read(text: Text) -> list[Readings]:
    """Read one survey."""
    bare = text.without_comments("#")
    cursor = Cursor(bare, next(i for i, line in enumerate(bare.lines) if line.is_numeric))

    count = cursor.take("the number of electrodes")
    n_electrodes = count.integer("the number of electrodes", 2, MAX_ELECTRODES)
    header = _header(text, cursor, _COORDINATES, "x", _DEFAULT_COORDINATES)
    positions = _coordinates(header, _block(cursor, count, n_electrodes, "electrode", header))

    count = cursor.take("the number of data")
    if len(count.fields) > 1:
        raise count.error(f"expected the number of data after {n_electrodes} electrodes")
    n_data = count.integer("the number of data", 1, MAX_DATA)
    names = _header(text, cursor, _COLUMNS, "am", _DEFAULT_COLUMNS)
    table = Table(names, _block(cursor, count, n_data, "reading", names), _COLUMNS)
    numbers = {name: _electrode_numbers(table, name, n_electrodes) for name in "abmn"}

    points = np.vstack([positions, _topography(cursor, header, n_data)])
    notes: list[str] = []
    points = _choose_vertical(points, n_electrodes, header, notes)
    numbered = np.vstack([np.full(points.shape[1], np.nan), points])
    readings = Readings(
        text,
        table.rows,
        numbered[np.column_stack(list(numbers.values()))],
        topography=points[n_electrodes:] if len(points) > n_electrodes else None,
        labels=numbers,
        notes=notes,
    )
    take_values(readings, table, {"ip": "mrad"})
    _meet_the_ground(readings, points[:n_electrodes])
    notes += unused_columns(table)
    return [readings]


def _header(
    text: Text, cursor: Cursor, aliases: Aliases, required: str, defaults: dict[int, str]
) -> Line:
    """Return the column names that follow a count, commented out or not, or the default ones."""
    count = cursor.text.lines[cursor.position - 1]
    while (line := cursor.peek()) and quantities(line, aliases) >= set(required):
        cursor.take("the column names")
    first = cursor.peek() or cursor.take("the rows that its last line announces")
    between = [line for line in text.lines if count.number < line.number < first.number]
    named = [line for line in between if quantities(line, aliases) >= set(required)]
    if named:
        header = max(reversed(named), key=lambda line: len(quantities(line, aliases)))
        return header.part(header.text.lstrip('"# \t').split("#")[0])
    if len(first.fields) not in defaults:
        example = defaults[max(defaults)]
        raise first.error(f"{len(first.fields)} columns need a line of names, like '# {example}'")
    return first.part(defaults[len(first.fields)])


def _block(cursor: Cursor, count: Line, size: int, what: str, header: Line) -> list[Line]:
    """Take the rows that a count announces. A lone number among them is the next count."""
    rows: list[Line] = []
    for row in cursor.rows(size, what):
        if len(row.fields) == 1 < len(header.fields) and rows and len(rows[0].fields) > 1:
            raise row.error(f"line {count.number} announces {size} {what}s, found {len(rows)}")
        rows.append(row)
    return rows


def _coordinates(header: Line, rows: Sequence[Line]) -> np.ndarray:
    table = Table(header, rows, _COORDINATES)
    absent = np.zeros(len(rows))
    return np.column_stack([table.column(x, LENGTH_UNITS) if x in table else absent for x in "xyz"])


def _electrode_numbers(table: Table, name: str, n_electrodes: int) -> np.ndarray:
    if name in "bn" and name not in table:
        return np.zeros(len(table.rows), int)
    numbers = table.column(name)
    wrong = (numbers < 0) | (numbers > n_electrodes) | (numbers % 1 != 0)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.rows[row].error(
            f"electrode {name.upper()} = {numbers[row]:.12g} is out of range: "
            f"the file has electrodes 1 to {n_electrodes}, and 0 is remote"
        )
    return numbers.astype(int)


def _topography(cursor: Cursor, header: Line, n_data: int) -> np.ndarray:
    points = np.empty((0, 3))
    if (count := cursor.peek()) is None:
        return points
    if len(count.fields) > 1 and parse_number(count.fields[0]) is not None:
        raise count.error(f"more readings follow the {n_data} that the file announces")
    size = cursor.take("").integer("the number of topography points", 0, MAX_DATA)
    if size:
        rows = list(cursor.rows(size, "topography point"))
        if len(rows[0].fields) != len(header.fields):
            header = header.part(_DEFAULT_COORDINATES.get(len(rows[0].fields), header.text))
        points = _coordinates(header, rows)
    if extra := cursor.peek():
        raise extra.error("unexpected text after the end of the data")
    return points


def _choose_vertical(
    points: np.ndarray, n_electrodes: int, header: Line, notes: list[str]
) -> np.ndarray:
    """Return x, z for a line that keeps its elevations in y, as pyGIMLi's 2-D files do."""
    x, y, z = points[:n_electrodes].T
    listed = points[n_electrodes:]
    # The topography list need not keep its heights in the same column as the electrodes do.
    in_plane = points.copy()[:, :2]
    in_plane[n_electrodes:, 1] = listed[:, 2] if listed[:, 2].any() else listed[:, 1]
    if not y.any() and not z.any() and not listed[:, 2].any():
        on_map = not listed.size and {"y", "z"} <= quantities(header, _COORDINATES)
        return points if on_map else in_plane
    if z.any() or np.ptp(y) == 0 and not (y.any() and "z" not in quantities(header, _COORDINATES)):
        return points
    one_row = len(np.unique(x)) == len(x)
    is_profile = one_row and np.ptp(y) < np.ptp(x) and abs(y).max() < 9000
    in_boreholes = not one_row and y.max() <= 0
    if in_boreholes and y.max() == 0:
        raise header.error(
            "with z = 0 and y <= 0 these could be boreholes or a grid on the surface; "
            "put depths in z, or shift a grid to positive y"
        )
    if is_profile or in_boreholes:
        notes.append("y is taken as the elevation, since z is zero throughout")
        return in_plane
    return points


def _meet_the_ground(readings: Readings, positions: np.ndarray) -> None:
    """Lift electrodes whose z is measured from the ground, when only the list has elevations."""
    if readings.topography is None:
        return
    z, ground = positions[:, -1], ground_height(readings.topography, positions[:, :-1])
    gap, extent = ground - z, np.linalg.norm(np.ptp(positions, axis=0))
    boreholes = in_boreholes(readings.electrodes)
    if not z.any() or (z.max() <= 0 and gap.min() > extent):
        if not ground.any():
            return
        if boreholes:  # Their geometric factors follow from depths, not from elevations.
            readings.resistance, readings.apparent = readings.measured_resistance(), None
        present = ~np.isnan(readings.electrodes[..., 0])
        across = readings.electrodes[present][:, :-1]
        readings.electrodes[present, -1] += ground_height(readings.topography, across)
        readings.notes.append("the electrodes' z is taken from the ground of the topography list")
    elif gap.min() > extent:
        raise readings.text.error(
            f"the topography list is {gap.min():.4g} m or more above every electrode; give both "
            "the same datum, or give the electrodes z = 0"
        )
    elif not boreholes and np.median(gap) > _BURIED * extent / len(z):
        readings.notes.append(
            f"the electrodes are buried, about {np.median(gap):.3g} m below the topography list"
        )
