"""The text exports of resistivity meters, each a short description of a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .dc_readings import LENGTH_UNITS, Readings
from .dc_table import NUMBER_COLUMNS, POSITION_COLUMNS
from .dc_values import VALUE_COLUMNS
from .headings import Aliases
from .text import Line, quote

#: What may stand between the words of a line, once a spreadsheet has saved it.
_GAP = r'[\s,;"]*+'


@dataclass(frozen=True)
class Export:
    """A file's lines above its table, the table's column names, and the lines below those."""

    above: Sequence[Line]
    header: Line
    rows: Sequence[Line]
    notes: Sequence[str] = ()

    def setting(self, name: str) -> Line | None:
        """Return what follows 'name:' or 'name =' above the table. `name` is a pattern."""
        key = re.compile(rf"\W*+(?:{name.replace(' ', _GAP)}){_GAP}[:=](.*)", re.I)
        for line in self.above:
            if match := key.match(line.text):
                return line.part(match[1].strip(' \t",;'))
        return None


@dataclass(frozen=True)
class Instrument:
    """How one maker's export differs from a plain table."""

    name: str
    #: A pattern found only in the line of column names.
    header: str
    columns: Aliases
    #: The units of columns whose headings have none.
    units: Mapping[str, str] = field(default_factory=dict)
    #: A pattern for the line that ends the table, if something follows it.
    end: str | None = None
    #: Makes a plain table of an export that is not quite one.
    tidy: Callable[[Export], Export] = lambda export: export
    #: For a table of electrode numbers: the first number, and what places the electrodes.
    first: int = 1
    place: Callable[[Export, Readings], None] | None = None
    #: The setting that lists the widths of the IP windows, and how many other times come first.
    windows: tuple[str, int] | None = None


def _place_ares(export: Export, readings: Readings) -> None:
    if (line := export.setting("(?:Electrode )?distance")) is None:
        return
    unit = "ft" if line.text.lower().endswith("ft") else "m"
    value = line.text.lower().removesuffix(unit).rstrip(' \t",;')
    spacing = line.value(value, "the electrode distance") * LENGTH_UNITS[unit]
    if spacing > 0:
        readings.electrodes, readings.unplaced = readings.electrodes * spacing, None


def _tidy_ares(export: Export) -> Export:
    """Drop the suffix from electrodes such as '14*1'."""
    rows = [row.part(re.sub(r"(?<=\d)\*\d+", "", row.text)) for row in export.rows]
    note = "electrodes such as '14*1' are taken to be at the place of their first number"
    return Export(export.above, export.header, rows, [note] * (rows != list(export.rows)))


def _place_lippmann(export: Export, readings: Readings) -> None:
    listed = re.compile(rf"\W*+Electrode{_GAP}\[{_GAP}(\d{{1,6}})\][^=]*=(.*)", re.I)
    points: dict[float, list[float]] = {}
    for line in export.above:
        if match := listed.match(line.text):
            points.setdefault(int(match[1]), line.part(match[2]).numbers(3, "an electrode"))
    if not points:
        return
    numbers = readings.electrodes[..., 0] + 1
    for line, row, electrodes in zip(readings.lines, numbers, readings.electrodes, strict=True):
        for number, electrode in zip(row, electrodes, strict=True):
            if not np.isnan(number) and number not in points:
                raise line.error(f"electrode {number:g} is not in the list above; add it there")
            electrode[:] = points.get(number, np.nan)
    readings.unplaced = None


def _tidy_lippmann(export: Export) -> Export:
    """Drop the row of units, which is aligned by eye and tell 'n' from electrode N."""
    rows = [row for row in export.rows if not row.text.lstrip(' "').startswith("*")]
    header = export.header.part(re.sub(r"(?i)\bn(?=\W+nAB\b)", "stacks", export.header.text))
    return Export(export.above, header, rows)


def _tidy_sting(export: Export) -> Export:
    """Name the columns, which the file does not, and keep those that every row has."""
    is_record = re.compile(rf"{_GAP}\d+[\s,;\"]").match
    start = next((i for i, row in enumerate(export.rows) if is_record(row.text)), len(export.rows))
    unit = Export(export.rows[:start], export.header, []).setting("Units?")
    in_feet = unit is not None and unit.text.lower().startswith("f")
    # The apparent resistivity of a survey in feet may be in ohm-feet: V/I is beyond doubt.
    names = ["V/I", "stacking error", "I (mA)", "apparent" if in_feet else "rhoa"]
    names += [f"{x}{e} ({'ft' if in_feet else 'm'})" for e in "abmn" for x in "xyz"]
    rows = []
    for row in export.rows[start:]:
        cells = max(map(row.split, ";\t" if row.decimal_comma else ";\t,"), key=len)
        cells = cells if len(cells) > 9 else row.fields
        if len(cells) < 21:
            raise row.error(
                f"expected 21 or more values, with x, y and z of each electrode, found "
                f"{len(cells)} in {quote(row.text.strip())}; is the file truncated?"
            )
        has_ip = len(cells) > 30 and cells[21].upper().startswith("IP")
        # The last IP value is the integral of the decay, in seconds.
        total = f"{1000 * row.value(cells[30], 'the total IP'):e}" if has_ip else "-"
        rows.append(row.part("\t".join([*cells[4:8], *cells[9:21], total])))
    return Export(export.above, export.header.part("\t".join([*names, "ip (ms)"])), rows)


_SYSCAL_AXES = (axis + name for axis in "xyz" for name in "abmn")
INSTRUMENTS = (
    Instrument(
        "Syscal",
        r"\bSpa\. ?[12]\W+Spa\. ?[12]\b|^\W*El-array\b|\bM \(mV/V\)\W+SP \(mV\)\W+VMN\b",
        {
            **{name: (f"Spa.{i}",) for i, name in enumerate(_SYSCAL_AXES, 1)},
            "rhoa": ("Rho",),
            "u": ("Vp", "VMN"),
            "i": ("In", "IAB"),
            "ip": ("M",),
            "other": ("Cole Tau", "Cole M", "Cole rms", "Metal factor"),
        },
        {"u": "mv", "i": "ma", "ip": "mv/v"},
    ),
    Instrument(
        "Terrameter LS",
        r"\bMeasID\W+DPID\b|\bA\(z\)\W+A\(adr\)",
        {**POSITION_COLUMNS, "r": (), "rhoa": (), "u": (), "i": (), "ip": ("IP sum window",)},
        end=r'[\s"]*(?:-{5}|Measurement log|Filename)',
        windows=("IP_WindowSecList", 1),
    ),
    Instrument(
        "SuperSting",
        r"^\W*Advanced\W+Geosciences\b",
        {**POSITION_COLUMNS, **VALUE_COLUMNS},
        tidy=_tidy_sting,
    ),
    Instrument(
        "Lippmann",
        r"\bnum\W+A\W+B\W+M\W+N\W+I\W+U\b",
        {**NUMBER_COLUMNS, "u": (), "i": (), "rhoa": ("rho",), "ip": ("phi",), "other": ("U(Tx)",)},
        {"u": "mv", "i": "ma", "ip": "mrad"},
        tidy=_tidy_lippmann,
        place=_place_lippmann,
    ),
    Instrument(
        "ARES",
        r"\bC1\W*el\W+C2\W*el\b",
        {**NUMBER_COLUMNS, "u": ("V",), "i": (), "rhoa": ("AppRes",)},
        tidy=_tidy_ares,
        first=0,
        place=_place_ares,
        windows=("IP windows", 0),
    ),
    Instrument(
        "OhmPi",
        r"^\W*time\W+a\W+b\W+m\W+n\W+inj",
        {
            **NUMBER_COLUMNS,
            "r": (),
            "u": ("Vmn",),
            "i": ("Iab",),
            "ip": ("chargeability",),
            "other": ("inj time", "CPU temp"),
        },
    ),
)
