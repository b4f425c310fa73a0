"""The one reader of the instruments' tables, which `instruments` describes."""

import re
from collections.abc import Sequence

import numpy as np

from .columns import Table
from .dc_readings import Readings, check_size
from .dc_table import positions
from .dc_values import take_values, unused_columns
from .electrodes import numbered
from .headings import MAX_HEADER_LENGTH
from .instruments import INSTRUMENTS, Export, Instrument
from .text import Line, Text, parse_number

#: Prosys gives this x to a remote electrode.
_REMOTE = 9_999_999
#: An electrode this many times as far from the centre as the ends of the line is a remote one.
_FAR = 5
#: Lippmann's table stands below a line for each electrode, and two for each reading.
_DEEPEST_HEADER = 100_000


def _find(text: Text) -> tuple[Instrument, int] | None:
    """Return the instrument, and the index of its column names: far down, in some files."""
    headers = [(re.compile(one.header, re.I), one) for one in INSTRUMENTS]
    for index, line in enumerate(text.lines[:_DEEPEST_HEADER]):
        if line.text.lstrip()[:1] not in "0123456789-" and len(line.text) <= MAX_HEADER_LENGTH:
            for header, instrument in headers:
                if header.search(line.text):
                    return instrument, index
    return None


def recognises(text: Text) -> bool:
    """Whether a line is the header of an instrument's table."""
    return _find(text) is not None


def read(text: Text) -> list[Readings]:
    """Read one survey. The scatter of an instrument's stacks is not taken for an error."""
    found = _find(text)
    assert found is not None
    instrument, index = found
    export = Export(text.lines[:index], text.lines[index], _rows(text, index, instrument.end))
    check_size(text, export.rows)
    export = instrument.tidy(export)
    table = Table.below(export.header, export.rows, instrument.columns)

    if "xa" in instrument.columns:
        if not all("x" + name in table for name in "abmn"):
            raise table.header.error("an electrode's position is missing; export all four")
        readings = Readings(text, table.rows, positions(table))
    else:
        readings = _by_number(text, table, instrument)
        if instrument.place is not None:
            instrument.place(export, readings)

    widths: list[float] = []
    if instrument.windows and (line := export.setting(instrument.windows[0])):
        times = [time for time in map(parse_number, line.fields) if time is not None]
        widths = times[instrument.windows[1] :]
    take_values(readings, table, instrument.units, widths)
    _remove_remote(readings)
    readings.notes += [f"the format is {instrument.name}'s", *export.notes, *unused_columns(table)]
    return [readings]


def _rows(text: Text, index: int, end: str | None) -> Sequence[Line]:
    """Return the lines of the table, and of every later one under the same column names."""
    if end is None:
        return text.lines[index + 1 :]
    header, rows, inside = text.lines[index], [], True
    for line in text.lines[index + 1 :]:
        if line.fields[:3] == header.fields[:3]:
            if line.fields != header.fields:
                raise line.error("this table has other columns than the first; export it by itself")
            inside = True
        elif inside := inside and not re.match(end, line.text, re.I):
            rows.append(line)
    return rows


def _by_number(text: Text, table: Table, instrument: Instrument) -> Readings:
    numbers = np.column_stack([table.column(name, missing=name in "bn") for name in "abmn"])
    numbers[numbers == instrument.first - 1] = np.nan
    readings = Readings(text, table.rows, np.empty(0))
    readings.use_numbers(numbers, instrument.first)
    readings.unplaced = table.header.error(
        "the electrodes have numbers but no positions; give --spacing or --electrodes"
    )
    return readings


def _remove_remote(readings: Readings) -> None:
    """Put at infinity the one or two electrodes that the operator has placed far from the rest."""
    electrodes = readings.electrodes
    electrodes[abs(electrodes[..., 0]) >= _REMOTE] = np.nan
    points, index = numbered(electrodes)
    if len(points) < 8 or readings.unplaced:
        return
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    far = np.isin(index, np.flatnonzero(distance > _FAR * np.sort(distance)[-3]))
    if far.any():
        # The apparent resistivity allows for where they really were; the resistance does not.
        readings.apparent = readings.apparent_resistivity()
        readings.resistance = readings.factor = None
        electrodes[far] = np.nan
        readings.notes.append("the remote electrodes are modelled at infinity")
