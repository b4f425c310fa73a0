"""A plain table of DC readings: named columns of electrode positions and values."""

import re

import numpy as np

from .columns import Table, find_header
from .dc_readings import LENGTH_UNITS, VALUE_COLUMNS, Readings
from .text import Line, Text

_ELECTRODES = {"a": "c1", "b": "c2", "m": "p1", "n": "p2"}
_SPACINGS = re.compile(r"\W*ab/2\b.*\bmn\b", re.IGNORECASE)
_COLUMNS = {
    **VALUE_COLUMNS,
    "rhoa": (*VALUE_COLUMNS["rhoa"], "rho", "resistivity"),
    **{
        axis + name: (name + axis, axis + other, other + axis)
        for name, other in _ELECTRODES.items()
        for axis in "xyz"
    },
    **{name: (other,) for name, other in _ELECTRODES.items()},
}


def _header(text: Text) -> int | None:
    index = find_header(text, _COLUMNS, ("xa", "xm"))
    return find_header(text, _COLUMNS, ("a", "m")) if index is None else index


def _half_spacings(text: Text) -> Line | None:
    """The header of a sounding by AB/2, whose rows would pass for a UBC file."""
    names = (line for line in text.lines[:4] if not line.is_comment)
    return next((line for line in names if _SPACINGS.match(line.text)), None)


def recognises(text: Text) -> bool:
    """Whether a line near the top names the positions of A and M."""
    return _header(text) is not None or _half_spacings(text) is not None


def read(text: Text) -> list[Readings]:
    """Read one survey. An electrode whose cells are empty, or that has no column, is remote."""
    if _header(text) is None and (header := _half_spacings(text)):
        raise header.error("AB/2 and MN are not read; give positions, named xa xb xm xn")
    index = _header(text) or 0
    rows = [row for row in text.lines[index + 1 :] if not row.is_comment]
    table = Table(text.lines[index], rows, _COLUMNS)
    bare = "xa" not in table

    electrodes = np.zeros((len(rows), 4, 3))
    for i, name in enumerate(_ELECTRODES):
        x = name if bare else "x" + name
        if x not in table:
            electrodes[:, i] = np.nan
            continue
        electrodes[:, i, 0] = table.column(x, LENGTH_UNITS, missing=name in "bn")
        for j, axis in ((1, "y"), (2, "z")):
            if any(axis + other in table for other in _ELECTRODES):
                electrodes[:, i, j] = table.column(axis + name, LENGTH_UNITS, missing=True)
        electrodes[np.isnan(electrodes[:, i, 0]), i] = np.nan

    along = np.unique(electrodes[..., 0][~np.isnan(electrodes[..., 0])])
    if bare and not table.unit("a") and not (along % 1).any() and 1 in np.diff(along):
        raise table.header.error(
            "a b m n could be electrode numbers or metres; give positions, named xa xb xm xn"
        )
    readings = Readings(text, rows, electrodes)
    readings.take_values(table)
    return [readings]
