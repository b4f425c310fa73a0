"""UBC-GIF DCIP2D observations: grouped by source, with or without elevations, or one per row.

SimPEG's own reader takes a path and trusts it: it passes over a truncated block, and stops at
the title of the older layout. The tests check that the two agree wherever it reads a file.
"""

import numpy as np

from .dc_readings import MAX_DATA, Readings
from .dc_values import set_chargeability
from .electrodes import geometric_factor, sheet_response
from .text import Cursor, Line, Text, parse_number

# Against a half-space's response, on log scales, potentials have a slope near 1 and
# chargeabilities one near 0. Each is refused only when it is plainly the other.
_LEAST_SLOPE, _POTENTIAL_SLOPE = 0.2, 0.6


def recognises(text: Text) -> bool:
    """Whether there is the keyword, a source above its receivers, or rows of a simple layout."""
    top = Text(text.path, text.lines[:100]).without_comments("!").lines
    if any(line.text.strip().upper().startswith(("COMMON_CURRENT", "IPTYPE")) for line in top):
        return True
    start = next((i for i, line in enumerate(top) if line.is_numeric), len(top))
    if start > 3 or len(top) < start + 3:
        return False
    widths = [len(line.fields) for line in top[start : start + 3]]
    if widths in ([5, 5, 5], [6, 6, 6]):
        # A title with a word for each column names them, and they are not ours.
        return not any(len(title.fields) >= widths[0] for title in top[:start])
    is_count = (parse_number(top[start].fields[-1]) or 0.0).is_integer()
    return is_count and (widths[:2] in ([3, 3], [3, 4], [3, 5], [5, 6]) or widths[:2] == [1, 3])


def read(text: Text) -> list[Readings]:
    """Read one line of potentials, in volts per ampere."""
    if line := _ip_type(text):
        raise line.error("these are IP data; give the file of DC potentials, and this with --ip")
    readings, simple = _readings(text)
    if not _are_potentials(readings, simple):
        raise readings.lines[0].error(
            "the values do not fall with distance as potentials do; give the DC file rather "
            "than the IP one, or name the columns of a table ('xa xb xm xn rhoa')"
        )
    return [readings]


def read_ip(text: Text) -> tuple[Readings, bool]:
    """Read one line of IP data, and whether they are secondary potentials, in volts per ampere."""
    readings, _ = _readings(text)
    line = _ip_type(text)
    assert readings.resistance is not None
    response = 1 / geometric_factor(readings.electrodes)
    if line is None and (_slope(readings.resistance, response) or 0) > _POTENTIAL_SLOPE:
        raise readings.lines[0].error(
            "the values fall with distance as potentials do; give the IP file, with a line "
            "IPTYPE=2 if it holds secondary potentials"
        )
    kind = 1 if line is None else line.part(line.text.partition("=")[2]).integer("IPTYPE", 1, 2)
    set_chargeability(readings, readings.resistance, readings.error, "")
    return readings, kind == 2


def _is_ip_type(line: Line) -> bool:
    return line.text.strip().upper().startswith("IPTYPE")


def _ip_type(text: Text) -> Line | None:
    return next(filter(_is_ip_type, text.without_comments("!").lines), None)


def _readings(text: Text) -> tuple[Readings, bool]:
    """Return the rows, with their values as resistances, and whether the layout is simple."""
    bare = Text(text.path, [x for x in text.without_comments("!").lines if not _is_ip_type(x)])
    if not bare.lines:
        raise text.error("has no readings; is it truncated?")
    start = next((i for i, line in enumerate(bare.lines) if line.is_numeric), len(bare.lines))
    cursor = Cursor(bare, start)
    first = cursor.peek() or cursor.take("the first source")
    keyword = any("COMMON_CURRENT" in line.text.upper() for line in bare.lines[:start])
    widths = [len(line.fields) for line in cursor.rest()[:2]]
    simple = not keyword and widths in ([5, 5], [6, 6])
    if simple:
        lines = list(cursor.rest())
        rows = np.array([line.numbers(widths[0], "xA xB xM xN value [std]") for line in lines])
        dim = 1
    else:
        lines, rows, dim = _grouped(cursor, first, keyword)

    electrodes = np.zeros((len(rows), 4, 2))
    electrodes[..., :dim] = rows[:, : 4 * dim].reshape(-1, 4, dim)
    for pair in (electrodes[:, :2], electrodes[:, 2:]):
        pair[(pair[:, 0] == pair[:, 1]).all(axis=1), 1] = np.nan
    readings = Readings(text, lines, electrodes, resistance=rows[:, 4 * dim], error_unit="ohm")
    if rows.shape[1] > 4 * dim + 1:
        readings.error = rows[:, -1]
    return readings, simple


def _are_potentials(readings: Readings, simple: bool) -> bool:
    """Nothing in the older layouts says what the values are, but potentials fall with distance."""
    readings.check()
    assert readings.resistance is not None
    responses = [1 / geometric_factor(readings.electrodes)]
    responses += [] if simple else [sheet_response(readings.electrodes)]
    slopes = (_slope(readings.resistance, response) for response in responses)
    return any(slope is None or slope > _LEAST_SLOPE for slope in slopes)


def _grouped(cursor: Cursor, first: Line, keyword: bool) -> tuple[list[Line], np.ndarray, int]:
    """Return the receivers' lines, their rows with the source in front, and the axes given."""
    n_sources = None
    flags = [parse_number(field) for field in first.fields[1:]]
    has_flags = len(flags) == 2 and set(flags) <= {0, 1} and not keyword
    if not flags or (has_flags and first.value(first.fields[0]) >= 1):
        n_sources = first.part(first.fields[0]).integer("the number of sources", 1, MAX_DATA)
        cursor.take("the number of sources")

    dim = 2 if (line := cursor.peek()) and len(line.fields) == 5 else 1
    lines: list[Line] = []
    rows: list[list[float]] = []
    found = width = 0
    while cursor.peek() or found < (n_sources or 1):
        line = cursor.take(f"source {found + 1} of {n_sources or 1}")
        if found == n_sources:
            raise line.error(f"more follows the {n_sources} sources that the file announces")
        source = line.numbers(2 * dim + 1, "a source and its number of receivers")[:-1]
        count = line.part(line.fields[-1]).integer("the number of receivers", 1, MAX_DATA)
        for row in cursor.rows(count, "receiver"):
            width = width or max(2 * dim + 1, min(len(row.fields), 2 * dim + 2))
            rows.append(source + row.numbers(width, f"a receiver of line {line.number}"))
            lines.append(row)
        found += 1
    return lines, np.array(rows), dim


def _slope(values: np.ndarray, response: np.ndarray) -> float | None:
    """Return how values follow a response on log scales, if it varies enough to tell."""
    known = np.isfinite(response) & (response != 0) & (values != 0)
    x, y = np.log(abs(response[known])), np.log(abs(values[known]))
    return None if known.sum() < 10 or x.std() < 0.5 else float(np.polyfit(x, y, 1)[0])
