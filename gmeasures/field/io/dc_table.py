"""A plain table of DC readings: named columns of electrodes and values."""

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS, Readings, check_size
from .dc_values import VALUE_COLUMNS, take_values, unused_columns
from .headings import find_header, plain
from .text import Text

_ELECTRODES = {"a": "c1", "b": "c2", "m": "p1", "n": "p2"}
#: The names of each electrode's coordinates: 'xa', 'A_x', 'C1x', 'A(x)' and so on.
POSITION_COLUMNS = {
    axis + name: (name + axis, axis + other, other + axis, f"{name}({axis})", f"{other}({axis})")
    for name, other in _ELECTRODES.items()
    for axis in "xyz"
}
#: The names of columns that give each electrode as one number.
NUMBER_COLUMNS = {name: (other,) for name, other in _ELECTRODES.items()}
_COLUMNS = {
    **VALUE_COLUMNS,
    "rhoa": (*VALUE_COLUMNS["rhoa"], "rho", "resistivity"),
    **POSITION_COLUMNS,
    **NUMBER_COLUMNS,
}


def _header(text: Text) -> int | None:
    index = find_header(text, _COLUMNS, ("xa", "xm"))
    return find_header(text, _COLUMNS, ("a", "m")) if index is None else index


def recognises(text: Text) -> bool:
    """Whether a line near the top names the positions of A and M."""
    return _header(text) is not None


def read(text: Text) -> list[Readings]:
    """Read one survey. An electrode whose cells are empty, or that has no column, is remote."""
    index = _header(text) or 0
    check_size(text, text.lines[index + 1 :])
    table = Table.below(text.lines[index], text.lines[index + 1 :], _COLUMNS)
    if "xa" in table and "m" in table and "a" not in table:  # Beside xM, M is a chargeability.
        table.meanings[table.index("m")] = ("ip", table.unit("m"))
    readings = Readings(text, table.rows, positions(table))

    x = readings.electrodes[..., 0]
    along = np.unique(x[~np.isnan(x)])
    if "xa" not in table and not table.unit("a") and not (along % 1).any() and 1 in np.diff(along):
        numbers = _numbers(x)
        readings.use_numbers(numbers, first=0 if (numbers == 0).any() else 1)
        readings.unplaced = table.header.error(
            "a b m n could be electrode numbers or metres; give --spacing or --electrodes, "
            "or name positions xa xb xm xn"
        )

    # SimPEG's voltages are for one ampere, and their uncertainties are absolute.
    per_ampere = "u" in table and not any(name in table for name in ("i", "r", "rhoa"))
    if per_ampere := per_ampere and plain(table.names[table.index("u")]) == "voltage":
        table.meanings[table.index("u")] = ("r", "")
        readings.notes.append("the table has no currents, so its voltages are for one ampere")
    take_values(readings, table, {"err": "ohm"} if per_ampere else {})
    readings.notes += unused_columns(table)
    return [readings]


def positions(table: Table) -> np.ndarray:
    """Return the (n_rows, 4, 3) electrodes of a table with `POSITION_COLUMNS` or bare ones."""
    electrodes = np.zeros((len(table.rows), 4, 3))
    for i, name in enumerate(_ELECTRODES):
        x = "x" + name if "xa" in table else name
        if x not in table:
            electrodes[:, i] = np.nan
            continue
        electrodes[:, i, 0] = table.column(x, LENGTH_UNITS, missing=name in "bn")
        for j, axis in ((1, "y"), (2, "z")):
            if any(axis + other in table for other in _ELECTRODES):
                electrodes[:, i, j] = table.column(axis + name, LENGTH_UNITS, missing=True)
        electrodes[np.isnan(electrodes[:, i, 0]), i] = np.nan
    # SimPEG writes a pole as a dipole of no length. A single such row is a slip, and is refused.
    for pair in (electrodes[:, :2], electrodes[:, 2:]):
        if (poles := (pair[:, 0] == pair[:, 1]).all(axis=1)).sum() > 1:
            pair[poles, 1] = np.nan
    return electrodes


def _numbers(numbers: np.ndarray) -> np.ndarray:
    """Return the electrode numbers, with NaN for a 0 that stands for a remote electrode.

    A first electrode, unlike a remote one, serves in about as many readings as its neighbours.
    """
    zero = numbers == 0
    neighbours = max((numbers == n).sum() for n in (1, 2, 3))
    remote = not zero[:, ::2].any() and (zero.all(axis=0).any() or zero.sum() > 2 * neighbours)
    return np.where(zero & remote, np.nan, numbers)
