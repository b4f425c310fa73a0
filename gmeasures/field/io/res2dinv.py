"""Res2DInv data files: the index layout (array codes 1 to 7) and the general one (code 11)."""

import re
from collections.abc import Sequence

import numpy as np

from .dc_readings import MAX_DATA, Readings
from .dc_values import set_chargeability, window_mean
from .electrodes import distinct
from .res2dinv_ground import place_on_ground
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
        cursor.integer("the array's sub-type")
        cursor.caption("")
        is_resistance = cursor.integer("the type of measurement", 0, 1) == 1
    if cursor.caption("remote"):
        _skip_remote_electrodes(cursor)
        notes.append("the remote electrodes are modelled at infinity")
    count = cursor.integer("the number of data", 1, MAX_DATA)
    x_type = cursor.integer("the type of x-location", 0, 2 if code == _GENERAL else 1)
    unit, widths = _ip_block(cursor)
    error_type = None
    if cursor.caption("error"):
        cursor.caption("")
        error_type = cursor.integer("the type of error", 0, 1)

    lines = list(cursor.rows(count, "reading"))
    n_index, n_ip = 3 if code in _WITH_N else 2, len(widths)
    if code == _GENERAL:
        n_index = 1 + 2 * int(min(parse_number("".join(lines[0].fields[:1])) or 0, 4))
    # Either each value is followed by its error, or the resistivity's alone ends the row.
    paired = error_type is not None and len(lines[0].fields) == n_index + 2 * (1 + n_ip)
    n_values = 2 * (1 + n_ip) if paired else 1 + n_ip + (error_type is not None)
    if code == _GENERAL:
        electrodes, values = _general_rows(lines, n_values)
    else:
        rows = np.array([_numbers(lines, i, n_index + n_values) for i in range(count)])
        x = _index_positions(lines, rows, code, spacing, midpoints=x_type == 1)
        electrodes, values = np.stack([x, 0 * x], axis=-1), rows[:, n_index:]

    readings = Readings(text, lines, electrodes, notes=notes)
    if is_resistance:
        readings.resistance = values[:, 0]
    else:
        readings.apparent = values[:, 0]
    if error_type is not None:
        readings.error = values[:, 1 if paired else -1]
        readings.error_unit = "" if error_type == 1 else "ohm" if is_resistance else "ohmm"
    if n_ip:
        decays = values[:, 2::2] if paired else values[:, 1 : 1 + n_ip]
        errors = values[:, 3::2] * (abs(decays) if error_type == 1 else 1) if paired else None
        _take_ip(readings, decays, errors, unit, widths)
    place_on_ground(readings, cursor, x_type == 2 if code == _GENERAL and x_type else None)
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


def _skip_remote_electrodes(cursor: Cursor) -> None:
    """Pass captions, positions and a flag, up to the number of data."""
    while (line := cursor.peek()) and not (
        len(line.fields) == 1 and (parse_number(line.fields[0]) or 0) > 1
    ):
        cursor.position += 1


def _ip_block(cursor: Cursor) -> tuple[str, np.ndarray]:
    """Return the unit of the IP values, and the width of each one's window."""
    flag = cursor.integer("the IP flag")
    if flag == 0:
        return "", np.ones(0)
    quantity, unit = cursor.take("the IP quantity"), ""
    if (line := cursor.peek()) and not line.is_numeric:  # a blank unit has no line here
        unit = cursor.take("the IP unit").text.strip(' \t",;')
    unit = "MF" if "metal" in quantity.text.lower() else unit
    timing = cursor.take("the IP timing")
    if flag < 11:
        return unit, np.ones(1)
    count = timing.part("".join(timing.fields[:1])).integer("the number of IP windows", 1, 1000)
    widths = np.array([parse_number(field) or 0 for field in timing.fields[2 : 2 + count]])
    return unit, widths if len(widths) == count and (widths > 0).all() else np.ones(count)


def _take_ip(
    readings: Readings, values: np.ndarray, errors: np.ndarray | None, unit: str, widths: np.ndarray
) -> None:
    if errors is not None:  # The windows of one decay err together.
        errors = window_mean(errors, widths)
    set_chargeability(readings, window_mean(values, widths), errors, unit)
    if len(widths) > 1 and readings.chargeability is not None:
        readings.notes.append(f"the chargeability is the mean of {len(widths)} windows")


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
