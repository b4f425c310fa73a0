"""Tables of vertical electrical soundings, Schlumberger or Wenner, as people type them.

Soundings may stand side by side, with or without spacings of their own; below each other, under
repeated headings; or in one long table with a column that names them.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS, Readings, check_size
from .dc_values import (
    RESISTANCE_UNITS,
    RESISTIVITY_UNITS,
    VALUE_COLUMNS,
    take_values,
    unused_columns,
)
from .electrodes import geometric_factor
from .headings import MAX_HEADER_LENGTH, is_units, name_and_unit, plain, quantities
from .tem_sounding import MAX_SOUNDINGS, sounding_names
from .text import Line, Text, parse_number, quote

#: A sounding has tens of spacings; this many are a profile, or soundings run together.
MAX_SPACINGS = 1000
#: Rows that stop early are filled up, so a file's size does not limit its table's.
_MOST_CELLS = 1_000_000

#: Half of AB or MN, per unit of each column that may give it.
_AB = {"ab/2": 1.0, "ab": 0.5, "ab/3": 1.5, "a": 1.5}
_MN = {"mn/2": 1.0, "mn": 0.5}
_COLUMNS = {
    **VALUE_COLUMNS,
    "rhoa": (
        *VALUE_COLUMNS["rhoa"],
        *("rho", "resistivity", "apparent res", "res app", "pa", "roa", "ro", "rhos", "?a"),
    ),
    "ab/2": ("ab2", "half ab", "ab half", "l/2", "c1c2/2", "oa", "half spacing"),
    "ab": ("c1c2",),
    "ab/3": (),
    "a": ("spacing", "electrode spacing", "a spacing", "spacing a", "wenner a"),
    "mn/2": ("mn2", "half mn", "mn half", "p1p2/2", "om"),
    "mn": ("p1p2",),
    "sounding": ("station", "ves", "sev", "site", "name", "ves no", "sounding id"),
    "place": ("x", "y", "z", "midpoint", "easting", "northing", "lat", "lon", "elevation"),
    "other": ("no", "nr", "n", "s/n", "sl no", "id", "index", "reading", "depth", "sp", "stacks"),
}
_SPELLED_OUT = re.compile(r"(?<![a-z])(ab|mn) ?/ ?2(?!\d)", re.I)
_NAMED_RHO = re.compile(r"rho|resistivi|appres")
_NUMBERED_R = re.compile(r"(?:r|resistance)\d+")
_NUMBERED_VES = re.compile(r"(?:ves|sev|se|s|sounding|station)\d+")
_DITTO = ("", '"', "''", "-")
#: Without MN, a dipole of this part of the shortest AB is within 1 % of the ideal array's.
_IDEAL_MN = 0.1
#: Rounding, and the usual approximation of K, stay within this part of an apparent resistivity.
_SLIP = 0.1

_Meanings = dict[int, tuple[str, str]]


def _header(line: Line) -> Line | None:
    """Return a line that names a sounding's spacings, with 'AB / 2' closed up; else None."""
    if len(line.text) > MAX_HEADER_LENGTH or re.match(r'[\s,;"]*[-+.\d]', line.text):
        return None
    if is_units(line, share=1):  # 'V' and 'A' are names too.
        return None
    line = line.part(_SPELLED_OUT.sub(r"\1/2", line.text))
    found = quantities(line, _COLUMNS)
    if found & {"ab/2", "ab", "ab/3"} or _SPELLED_OUT.search(line.text):
        # A sentence in a title may mention AB/2 too, but has no other column beside it.
        cells = [cell for cell in line.cells if cell]
        words = len(line.fields) <= 2 * len(found) or all(map(str.isalnum, line.fields[2:]))
        return line if len(cells) > 1 or (len(line.fields) > 1 and words) else None
    named = any(_NUMBERED_VES.fullmatch(plain(word)) for word in line.fields)
    has_values = named or found & {"rhoa", "r", "u"} or _NAMED_RHO.search(plain(line.text))
    return line if "a" in found and has_values else None


def _is_reading(line: Line) -> bool:
    """Whether a line is a row of the table rather than a title, a remark or a signature."""
    cells = line.cells if len(line.cells) > 1 else line.fields
    numbers = [parse_number(cell) is not None for cell in cells if cell]
    return not line.is_comment and any(numbers) and (numbers[0] or sum(numbers) > 1)


def _headers(lines: Sequence[Line]) -> Iterator[tuple[int, Line]]:
    """Yield the lines of column names: those that have readings below them."""
    for i, line in enumerate(lines[:-1]):
        below = lines[i + 2 : i + 3] if is_units(lines[i + 1]) else lines[i + 1 : i + 2]
        if not line.is_numeric and any(map(_is_reading, below)) and (header := _header(line)):
            yield i, header


def recognises(text: Text) -> bool:
    """Whether a line near the top names the spacings of a sounding."""
    return any(_headers([line for line in text.lines[:100] if not _is_remark(line)]))


def _is_remark(line: Line) -> bool:
    return line.is_comment and not is_units(line) and _header(line) is None


def read(text: Text) -> list[Readings]:
    """Read each sounding."""
    check_size(text, text.lines)
    lines = [line for line in text.lines if not _is_remark(line)]
    headers = list(_headers(lines))
    top = _arrays([line for line in text.lines if line.number < headers[0][1].number])
    soundings: list[Readings] = []
    for (start, header), (stop, _) in pairwise([*headers, (len(lines), headers[0][1])]):
        body = list(lines[start + 1 : stop])
        while not _is_reading(body[-1]):
            body.pop()
        title = lines[start - 1] if start and not _is_reading(lines[start - 1]) else None
        if len(body) * len(header.cells) > _MOST_CELLS:
            raise header.error(f"the table has more than the limit of {_MOST_CELLS:,} cells")
        table = Table.below(header, body, _COLUMNS, ragged=True)
        arrays = _arrays([header, title or header]) or top
        found = []
        for name, part in _soundings(table, title, arrays):
            found.append(_readings(text, part, name, arrays == {"wenner"}))
            if len(soundings) + len(found) > MAX_SOUNDINGS:
                raise text.error(f"has more than the limit of {MAX_SOUNDINGS:,} soundings")
        if not found:
            raise header.error("no readings: needs a column rhoa, or r, or both u and i")
        unused = unused_columns(table)
        for readings in found:
            readings.notes += unused
        soundings += found
    check_size(text, [line for readings in soundings for line in readings.lines])
    for readings, name in zip(
        soundings, sounding_names(text, [s.name for s in soundings]), strict=True
    ):
        readings.name = name
    return soundings


def _arrays(lines: Sequence[Line]) -> set[str]:
    """Return the arrays that some lines mention."""
    return {name for name in ("wenner", "schlumberger") for x in lines if name in x.text.lower()}


def _meaning(table: Table, index: int, arrays: set[str]) -> tuple[str, str]:
    """Return a column's quantity and unit; the quantity is '' if its name says nothing."""
    heading = table.names[index]
    name, unit = name_and_unit(heading)
    if known := table.meanings[index]:
        if known[0] == "a" and arrays == {"schlumberger"}:
            return "ab/2", known[1]
        return known
    if match := _SPELLED_OUT.search(heading):
        return match[0].lower(), "ft" if re.search(r"\b(ft|feet)\b", heading) else "m"
    if (unit and unit in RESISTIVITY_UNITS) or (not unit and _NAMED_RHO.search(plain(name))):
        return "rhoa", unit
    if (unit and unit in RESISTANCE_UNITS) or _NUMBERED_R.fullmatch(plain(name)):
        return "r", unit
    return ("other" if unit or not name else ""), unit


def _soundings(table: Table, title: Line | None, arrays: set[str]) -> Iterator[tuple[str, Table]]:
    """Yield each sounding's name, and the rows and columns that are its own."""
    meanings = {i: _meaning(table, i, arrays) for i in range(len(table.names))}
    given = {quantity for quantity, _ in meanings.values()}
    if given & {"ab/2", "ab"} and given & _MN.keys():  # Then 'A' is a sounding's name.
        meanings = {i: ("", "") if known[0] == "a" else known for i, known in meanings.items()}
    spacings = [i for i, (quantity, _) in meanings.items() if quantity in _AB | _MN]
    if not spacings:
        raise table.header.error("cannot tell the columns apart; name them 'AB/2 MN/2 rhoa'")
    starts = [i for i in spacings if meanings[i][0] == meanings[spacings[0]][0]]
    for index in spacings:
        if meanings[index][0] in _MN:  # MN is often typed only where it changes.
            table.carry_down(index, _DITTO)
    above = title.cells if title else []
    for start, stop in pairwise([0, *starts[1:], len(meanings)]):
        block = {i: meanings[i] for i in range(start, stop)}
        groups = list(_value_groups(table, block, min(i for i in starts if i >= start)))
        for column, group in groups:
            heading = name_and_unit(table.names[column])[0]
            names = above[column : column + 1] if len(groups) > 1 else above[start:stop]
            name = next(filter(None, names), "")
            if not name or (len(groups) > 1 and table.meanings[column] is None):
                name = heading if len(groups) > 1 or len(starts) > 1 else ""
            # Beside other soundings, an empty cell only means that this one is shorter.
            shared = len(groups) > 1 or len(starts) > 1
            cells = table.cells(column)
            rows = [i for i, cell in enumerate(cells) if not shared or cell not in ("", "-")]
            by_label: dict[str, list[int]] = {}
            label = ""
            for row, cell in zip(rows, table.view(group, rows).labels("sounding"), strict=True):
                by_label.setdefault(label := cell or label, []).append(row)
            for label, members in by_label.items():
                yield label or name, table.view(group, members)


def _value_groups(table: Table, block: _Meanings, first: int) -> Iterator[tuple[int, _Meanings]]:
    """Yield the column of each sounding that shares one set of spacings, and all its columns."""

    def having(*wanted: str) -> list[int]:
        return [i for i, (quantity, _) in block.items() if quantity in wanted]

    values = having("rhoa") or having("r") or having("u")
    if not values:
        # Headed by nothing but the soundings' names.
        values = [
            i
            for i in having("", "sounding")
            if i > first and any(parse_number(cell) for cell in table.cells(i))
        ]
        block = block | dict.fromkeys(values, ("rhoa", ""))
    if len(values) == 1:
        yield values[0], block
        return
    common = {i: block[i] for i in having(*_AB, *_MN, "k", "sounding", "place")}
    for column, stop in pairwise([*values, max(block) + 1]):
        own = [i for i in having("err", "i", "ip") if column < i < stop]
        yield column, common | {i: block[i] for i in [column, *own]}


def _readings(text: Text, table: Table, name: str, wenner: bool) -> Readings:
    if len(table.rows) > MAX_SPACINGS:
        raise table.header.error(f"a sounding has more than the limit of {MAX_SPACINGS:,} rows")
    notes: list[str] = []
    ab2, mn2 = _spacings(table, wenner, notes)
    if (wrong := ~((mn2 > 0) & (ab2 > mn2))).any():
        row = int(np.argmax(wrong))
        raise table.rows[row].error(
            f"AB/2 = {ab2[row]:g} m and MN/2 = {mn2[row]:g} m, but M and N must lie between A "
            "and B; check the row and the columns' names"
        )
    if (again := np.flatnonzero((ab2[2:] == ab2[0]) & (ab2[1:-1] == ab2.max()))).size:
        notes.append(
            f"the spacings start again at line {table.rows[again[0] + 2].number}; if another "
            "sounding begins there, repeat the headings above it"
        )
    x = np.column_stack([-ab2, ab2, -mn2, mn2])
    electrodes, labels = np.stack([x, 0 * x], axis=-1), {"ab2": ab2, "mn2": mn2}
    readings = Readings(text, table.rows, electrodes, labels=labels, notes=notes, name=name)
    take_values(readings, table)
    _settle_values(readings, table)
    return readings


def _spacings(table: Table, wenner: bool, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    ab, mn = (next((q for q in names if q in table), None) for names in (_AB, _MN))
    if ab is None:
        raise table.header.error("a sounding needs a column AB/2 or, if it is a Wenner one, a")
    for i, known in enumerate(table.meanings):
        is_n = plain(table.names[i]) == "n" and ab == "a"
        if known and (known[0] == "place" or is_n) and _varies(table.cells(i), is_n):
            raise table.header.error(
                f"{quote(table.names[i])} changes from row to row, as along a profile; give "
                "positions, named xa xb xm xn, or name each sounding in a column 'sounding'"
            )
    ab2 = table.column(ab, LENGTH_UNITS) * _AB[ab]
    if mn is not None:
        mn2 = table.column(mn, LENGTH_UNITS) * _MN[mn]
        if ab == "a" and not np.allclose(ab2, 3 * mn2, rtol=0.02):
            raise table.header.error("with this MN the array is not Wenner's; name the column AB/2")
        return ab2, mn2
    if ab != "a" and "a" in table:
        return ab2, table.column("a", LENGTH_UNITS) / 2
    if ab in ("a", "ab/3") or wenner:
        notes.append("the array is taken to be Wenner's")
        return ab2, ab2 / 3
    if "rhoa" not in table and "k" not in table:
        raise table.header.error("resistances need the spacing of M and N; add a column MN/2")
    notes.append("the table has no MN, so the array is taken to be Schlumberger's, with a short MN")
    return ab2, np.full(len(ab2), _IDEAL_MN * ab2.min())


def _varies(cells: Sequence[str], may_count_rows: bool) -> bool:
    distinct = len(set(cells) - {""})
    return distinct > 1 and not (may_count_rows and distinct == len(cells))


def _settle_values(readings: Readings, table: Table) -> None:
    """Keep the apparent resistivities alone, and note where the other columns contradict them."""
    exact = geometric_factor(readings.electrodes)
    factor, resistance = readings.factor, readings.resistance
    ideal = not any(name in table for name in (*_MN, "a", "ab/3"))
    readings.factor = readings.resistance = None
    if resistance is not None:
        computed = resistance * (factor if ideal and factor is not None else exact)
        if readings.apparent is None:
            readings.apparent = computed
        elif not ideal or factor is not None:
            slips = np.flatnonzero(abs(computed - readings.apparent) > _SLIP * abs(computed))
            if len(slips):
                readings.notes.append(
                    f"in {len(slips)} rows, from line {readings.lines[slips[0]].number}, the "
                    "apparent resistivity does not follow from the spacings and the resistance; "
                    "it is used as typed"
                )
