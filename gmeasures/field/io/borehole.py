"""A borehole log: positions and resistivities, with or without a line of column names."""

import os
from dataclasses import dataclass

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS
from .headings import find_header, quantities
from .text import read_text

_COLUMNS = {"x": (), "y": (), "z": ("elevation",), "depth": (), "resistivity": ("rho", "res", "r")}
_DEFAULTS = {2: "depth resistivity", 3: "x z resistivity", 4: "x y z resistivity"}


@dataclass(frozen=True)
class BoreholeLog:
    """Resistivities in ohm-m, and those of x, y, z and depth that the file gives, in metres."""

    path: str
    positions: dict[str, np.ndarray]
    resistivity: np.ndarray


def read_borehole(path: str | os.PathLike) -> BoreholeLog:
    """Read the samples of one or more boreholes."""
    text = read_text(path)
    index = find_header(text, _COLUMNS, ["resistivity"])
    if index is not None and len(text.lines[index].fields) > 1:
        header = text.lines[index]
        rows = [row for row in text.without_comments("#").lines if row.number > header.number]
    else:
        lines = text.without_comments("#").lines
        start = next((i for i, row in enumerate(lines) if row.is_numeric), len(lines))
        rows = list(lines[start:])
        if start and len(quantities(lines[start - 1], _COLUMNS)) > 1:
            raise lines[start - 1].error("a borehole log needs a column named resistivity")
        if not rows or len(rows[0].fields) not in _DEFAULTS:
            raise text.error(f"a borehole log has the columns {' or '.join(_DEFAULTS.values())}")
        header = rows[0].part(_DEFAULTS[len(rows[0].fields)])
    table = Table.below(header, rows, _COLUMNS)
    resistivity = table.column("resistivity", {"": 1.0, "ohmm": 1.0})
    if (resistivity <= 0).any():
        raise table.rows[int(np.argmax(resistivity <= 0))].error("the resistivity must be positive")
    names = [name for name in ("x", "y", "z", "depth") if name in table]
    if ("z" in names) == ("depth" in names):
        raise header.error("a borehole log needs one column of z (elevation) or of depth")
    positions = {name: table.column(name, LENGTH_UNITS) for name in names}
    return BoreholeLog(text.path, positions, resistivity)
