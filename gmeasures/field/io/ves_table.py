"""Tables of vertical electrical soundings."""

import numpy as np

from .columns import Table, find_header
from .dc_readings import LENGTH_UNITS, VALUE_COLUMNS, Readings
from .text import Text

_COLUMNS = {**VALUE_COLUMNS, "ab/2": (), "mn/2": ()}


def recognises(text: Text) -> bool:
    """Whether a line near the top names the spacings of a sounding."""
    return find_header(text, _COLUMNS, ("ab/2", "mn/2")) is not None


def read(text: Text) -> list[Readings]:
    """Read each sounding."""
    index = find_header(text, _COLUMNS, ("ab/2", "mn/2")) or 0
    table = Table(text.lines[index], text.lines[index + 1 :], _COLUMNS)
    ab2, mn2 = table.column("ab/2", LENGTH_UNITS), table.column("mn/2", LENGTH_UNITS)
    x = np.column_stack([-ab2, ab2, -mn2, mn2])
    readings = Readings(text, table.rows, np.stack([x, 0 * x], axis=-1), kind="ves")
    readings.labels = {"ab2": ab2, "mn2": mn2}
    readings.take_values(table)
    return [readings]
