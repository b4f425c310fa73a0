"""Tables whose columns are named, with or without units."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Self

import numpy as np

from .headings import Aliases, identify, is_units, name_and_unit, plain, split_header, uncommented
from .spelling import THOUSANDS, parse_number, without_thousands
from .text import Line, printable, quote

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "+inf"}
_SUMMARY = re.compile(r'[\s,;"]*+(?:totals?|sum|mean|average|median)\b|```', re.I)


class Table:
    """Rows of numbers under a line of column names.

    Parameters
    ----------
    header : Line
        The names. Letter case, spaces and underscores do not matter; a unit may follow.
    rows : sequence of Line
        One value per name in each.
    aliases : mapping
        For each quantity wanted, its other names. Other columns may hold anything.
    units : Line, optional
        A row with the unit of each column.
    ragged : bool
        Whether a row may stop early, leaving its last cells empty.
    """

    def __init__(
        self,
        header: Line,
        rows: Sequence[Line],
        aliases: Aliases,
        *,
        units: Line | None = None,
        ragged: bool = False,
    ) -> None:
        self.header, self.rows = header, rows
        self.names, self._delimiter = split_header(header, aliases)
        cells = uncommented(header).cells
        if self._delimiter is None and rows and len(rows[0].cells) == len(cells) > 1:
            # Long names can hold more known words than there are columns.
            self.names, self._delimiter = cells, header.delimiter
        self._ragged = ragged
        if units is not None:
            self._add_units(uncommented(units))
        #: The quantity and unit of each column, or None if it is not one of `aliases`.
        self.meanings = identify(self.names, aliases)
        self._read: set[int] = set()
        if not rows:
            raise header.error("no data follow the column names")
        self._cells = [list(self._split(row)) for row in rows]

    @classmethod
    def below(
        cls, header: Line, lines: Sequence[Line], aliases: Aliases, *, ragged: bool = False
    ) -> Self:
        """Make the table of a file's lines. Units are used; comments and totals are passed."""
        units = lines[0] if lines and is_units(lines[0]) else None
        repeats = {header.text, units.text if units else ""}
        rows = [row for row in lines if not row.is_comment and row.text not in repeats]
        while rows and _SUMMARY.match(rows[-1].text):
            rows.pop()
        return cls(header, rows, aliases, units=units, ragged=ragged)

    def _add_units(self, line: Line) -> None:
        # 'ohm m' is one unit, wherever spaces separate the cells.
        line = line.part(re.sub(r"(?i)(ohm|ω) m\b", r"\1.m", line.text))
        if len(self.names) > len(cells := line.split(self._delimiter or "\t")) > 1:
            line = line.part(line.text + (self._delimiter or "\t") * (len(self.names) - len(cells)))
        for i, cell in enumerate(self._split(line, "units")[: len(self.names)]):
            unit, own = cell.strip("()[]"), name_and_unit(self.names[i])[1]
            if own and plain(unit) not in ("", own):
                raise line.error(f"{quote(self.names[i])} has a second unit, {quote(unit)}")
            if not own and plain(unit) not in ("", "1"):
                self.names[i] += f" ({unit})"

    def _split(self, row: Line, what: str = "values") -> list[str]:
        width = len(self.names)
        cells = row.split(self._delimiter) if self._delimiter else []
        if len(cells) >= width and not any(cells[width:]):
            # Tabs that line numbers up, unlike those of a spreadsheet, leave cells empty.
            aligned = self._delimiter == "\t" and "" in cells[:width] and row.is_numeric
            if not (aligned and len(cells) > width == len(row.fields)):
                return cells
        if len(row.fields) == width and "" not in row.cells[:width]:
            return row.fields
        if len(row.cells) >= width and not any(row.cells[width:]):
            return row.cells
        if len(row.fields) == width:
            return row.fields
        if self._ragged and 1 < len(cells) < width:
            return cells + [""] * (width - len(cells))
        if self._delimiter is None and len(phrases := _phrases(row.fields)) == width:
            return phrases
        raise row.error(
            f"expected {width} {what} ({' '.join(self.header.fields)[:60]}), found "
            f"{len(cells) if len(cells) > 1 else len(row.fields)} in {quote(row.text.strip())}; "
            "give every column one, and quote text that holds a separator"
        )

    def view(self, meanings: Mapping[int, tuple[str, str]], rows: Sequence[int]) -> Self:
        """Return some rows, with some columns given the quantities and units in `meanings`."""
        other = copy.copy(self)
        vars(other).update(
            meanings=[meanings.get(i) for i in range(len(self.names))],
            rows=[self.rows[i] for i in rows],
            _cells=[self._cells[i] for i in rows],
        )
        return other

    def __contains__(self, quantity: str) -> bool:
        return any(known and known[0] == quantity for known in self.meanings)

    def index(self, quantity: str) -> int:
        """Return which column holds a quantity."""
        found = [i for i, known in enumerate(self.meanings) if known and known[0] == quantity]
        if len(found) != 1:
            raise self.header.error(f"expected one column for '{quantity}', found {len(found)}")
        return found[0]

    def unit(self, quantity: str) -> str:
        """Return a column's unit in lower case without spaces, such as 'mv', 'us' or ''."""
        return (self.meanings[self.index(quantity)] or ("", ""))[1]

    def cells(self, index: int) -> list[str]:
        """Return one column as text."""
        return [cells[index] for cells in self._cells]

    def carry_down(self, index: int, blanks: Collection[str]) -> None:
        """Fill each cell of a column that is one of `blanks` from the cell above it."""
        for above, cells in pairwise(self._cells):
            if cells[index] in blanks:
                cells[index] = above[index]

    def labels(self, quantity: str) -> list[str]:
        """Return a quantity's column as text, or empty strings if there is none."""
        if quantity not in self:
            return [""] * len(self.rows)
        self._read.add(self.index(quantity))
        return self.cells(self.index(quantity))

    def column(
        self, quantity: str, units: Mapping[str, float] | None = None, *, missing: bool = False
    ) -> np.ndarray:
        """Return one column.

        `units` maps each unit allowed ('' for none) to the factor that converts it. With
        `missing`, empty cells, 'NaN', 'inf' and the like give NaN instead of an error.
        """
        unit = self.unit(quantity)
        if units is not None and unit not in units:
            problem = f"has the unknown unit {quote(unit)}" if unit else "needs a unit"
            known = ", ".join(filter(None, units))
            raise self.header.error(f"column '{quantity}' {problem}; use one of: {known}")
        values = self.numbers(self.index(quantity), quantity, missing=missing)
        return values * (1.0 if units is None else units[unit])

    def numbers(self, index: int, what: str, *, missing: bool = False) -> np.ndarray:
        """Return the column at `index`, which holds `what`, in its own unit."""
        self._read.add(index)
        cells = self.cells(index)
        if any(row.decimal_comma for row in self.rows) or re.search("[, '\u2019]", "".join(cells)):
            cells = without_thousands(cells)
            self._refuse_lone_thousands(cells)
        return np.array(
            [
                np.nan
                if missing and cell.lower() in _MISSING
                else row.value(cell, f"a number for '{what}'")
                for row, cell in zip(self.rows, cells, strict=True)
            ]
        )

    def _refuse_lone_thousands(self, cells: Sequence[str]) -> None:
        """Among whole hundreds, '1,003' is no decimal, whatever the other columns suggest."""
        if any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
            for row, cell in zip(self.rows, cells, strict=True):
                if THOUSANDS.fullmatch(cell):
                    raise row.error(
                        f"{quote(cell)} is ambiguous; write it with no thousands separator"
                    )

    def unread(self) -> list[str]:
        """Return the names of the columns that hold something and have not been asked for."""
        return [
            printable(name)[:40]
            for i, name in enumerate(self.names)
            if name
            and i not in self._read
            and any(c[i].lower() not in _MISSING and parse_number(c[i]) != 0 for c in self._cells)
        ]


def _phrases(fields: Sequence[str]) -> list[str]:
    """Join each run of words, such as 'Dipole Dipole' or a date and a time, into one cell."""
    runs = groupby(fields, lambda f: parse_number(f) is None and f.lower() not in _MISSING)
    return [cell for is_text, run in runs for cell in ([" ".join(run)] if is_text else list(run))]
