"""A known boundary: points along it, with or without a line of column names."""

import os
from dataclasses import dataclass

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS
from .headings import find_header
from .text import read_text

_COLUMNS = {"x": ("distance",), "y": (), "z": ("elevation",), "depth": ()}
_DEFAULTS = {1: "depth", 2: "x z", 3: "x y z"}


@dataclass(frozen=True)
class Interface:
    """Those of x, y, z and depth that the file gives, in metres."""

    path: str
    positions: dict[str, np.ndarray]


def read_interface(path: str | os.PathLike) -> Interface:
    """Read a polyline under a line, points on a surface under an area, or a sounding's depths."""
    text = read_text(path)
    lines = text.without_comments("#").lines
    found = (find_header(text, _COLUMNS, [name]) for name in ("z", "depth"))
    if (index := next((index for index in found if index is not None), None)) is not None:
        header = text.lines[index]
        rows = [row for row in lines if row.number > header.number]
    else:
        start = next((i for i, row in enumerate(lines) if row.is_numeric), len(lines))
        rows = list(lines[start:])
        if not rows or len(rows[0].fields) not in _DEFAULTS:
            raise text.error(f"an interface has the columns {' or '.join(_DEFAULTS.values())}")
        header = rows[0].part(_DEFAULTS[len(rows[0].fields)])
    table = Table.below(header, rows, _COLUMNS)
    names = [name for name in _COLUMNS if name in table]
    if ("z" in names) == ("depth" in names):
        raise header.error("an interface needs one column of z (elevation) or of depth")
    return Interface(text.path, {name: table.column(name, LENGTH_UNITS) for name in names})
