"""A plain table of TEM gates. A setting is a column, or a 'name: value' line above the header."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .columns import Table
from .data import FieldData
from .headings import find_header, quantities
from .tem_sounding import LENGTHS, Channel, Sweep, sounding_names, to_data, within
from .text import Line, Text

_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6}
_METRES = {"": 1.0, "m": 1.0, "ft": 0.3048}
# Each setting's other names, units and range.
_SETTINGS: dict[str, tuple[tuple[str, ...], Mapping[str, float], tuple[float, float]]] = {
    "loop": (("loop size", "loop side", "side"), _METRES, LENGTHS),
    "turns": (("loop turns",), {"": 1.0}, (1, 1e4)),
    "offset": (("rx offset",), _METRES, (-LENGTHS[1], LENGTHS[1])),
    "ramp": (("ramp time",), _SECONDS, (0, 1)),
    "current": ((), {"": 1.0, "a": 1.0}, (1e-6, 1e5)),
    "area": (("coil size", "coil area", "rx area"), {"": 1.0, "m2": 1.0}, (1e-6, 1e12)),
}
_COLUMNS = {
    "time": ("t", "gate time", "times"),
    "voltage": ("v", "dbdt", "db/dt", "dbzdt", "dbz/dt", "emf", "e/i"),
    "error": ("err", "std", "uncertainty", "error bar", "st dev"),
    "width": ("gate width",),
    "quality": ("valid", "use", "mask"),
    "sounding": ("station",),
    "sweep": ("moment",),
    **{name: aliases for name, (aliases, _, _) in _SETTINGS.items()},
}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
# How to print each unit, and whether it has still to be divided by the current and the coil's area.
_BASES = {
    "v/am2": ("V/Am²", False, False),
    "v/(am2)": ("V/Am²", False, False),
    "v/a/m2": ("V/Am²", False, False),
    "t/s/a": ("T/s/A", False, False),
    "v/m2": ("V/m²", True, False),
    "t/s": ("T/s", True, False),
    "v/a": ("V/A", False, True),
    "v": ("V", True, True),
}
_VOLTAGES = {p + base: (p, base) for p in _PREFIXES for base in _BASES}


def recognises(text: Text) -> bool:
    """Whether a line near the top names a time and a voltage."""
    return find_header(text, _COLUMNS, ("time", "voltage")) is not None


def read(text: Text) -> list[FieldData]:
    """Read one sounding, or one for each label in a 'sounding' column."""
    index = find_header(text, _COLUMNS, ("time", "voltage")) or 0
    table = Table.below(text.lines[index], text.lines[index + 1 :], _COLUMNS)
    rows = table.rows
    settings = _settings(table, text.lines[:index])
    times = table.column("time", _SECONDS)
    if not table.unit("time") and times.max() > 1:
        raise table.header.error("the times are not in seconds; name their unit, as in 'time (ms)'")
    values = table.column("voltage", missing=True)
    unit, scale = _unit(table, settings)
    errors = _errors(table, values) if "error" in table else np.full(len(rows), np.nan)
    widths = np.zeros(len(rows))
    if "width" in table:
        widths = table.column("width", _SECONDS | {"": _SECONDS[table.unit("time")]})
    flagged = table.column("quality") == 0 if "quality" in table else np.zeros(len(rows), bool)

    notes = []
    if "offset" not in settings:
        notes.append("the table gives no offset, so the loop is taken to be its own receiver")
    if "ramp" not in settings:
        notes.append("the table gives no ramp, so the current is taken to stop at once")
    labels = {k: table.labels(k) for k in ("sounding", "sweep")}
    soundings: dict[str, dict[Channel, list[int]]] = {}
    for i in range(len(rows)):
        side = settings["loop"][i]
        ramp = settings["ramp"][i] if "ramp" in settings else 0
        channel = Channel(
            (side, side),
            (settings["offset"][i], 0) if "offset" in settings else None,
            ((0, 1), (ramp, 0)) if ramp else (),
            label=labels["sweep"][i],
        )
        soundings.setdefault(labels["sounding"][i], {}).setdefault(channel, []).append(i)

    columns: list[Any] = [times, values, scale, errors, widths, flagged]
    result = []
    for name, groups in zip(sounding_names(text, list(soundings)), soundings.values(), strict=True):
        sweeps = [
            Sweep(channel, [rows[i] for i in group], *(column[group] for column in columns))
            for channel, group in groups.items()
        ]
        result.append(to_data(name, sweeps, unit, notes))
    return result


def _settings(table: Table, above: Sequence[Line]) -> dict[str, np.ndarray]:
    """One value per row of each setting that the file gives."""
    tables = {name: table for name in _SETTINGS if name in table}
    for line in above:
        if match := re.fullmatch(r"([^:=]+)[:=](.*)", line.text):
            key, value = line.part(match[1].strip(' \t"')), match[2].strip(' \t",;')
            if unit := re.fullmatch(r"(.*\d)\s*([a-zµμ]+[2²]?)", value, re.I):
                key, value = key.part(f"{key.text} ({unit[2]})"), unit[1]
            key = key.part(re.sub(r"(?<=\w) +(?=\w)", "_", key.text))
            for name in quantities(key, _COLUMNS) & set(_SETTINGS):
                if name in tables:
                    raise line.error(f"'{name}' is given twice")
                tables[name] = Table(key, [line.part(value)], _COLUMNS)
    if "loop" not in tables:
        raise table.header.error(
            "the loop's side is missing: add a 'loop' column, or a line 'loop: 40 m' above this one"
        )
    settings = {}
    for name, source in tables.items():
        _, units, limits = _SETTINGS[name]
        column = source.column(name, units)
        for row, value in zip(source.rows, column, strict=True):
            within(row, f"'{name}' in SI units", value, *limits)
        settings[name] = np.broadcast_to(column, len(table.rows))
    return settings


def _unit(table: Table, settings: Mapping[str, np.ndarray]) -> tuple[str, np.ndarray]:
    """The voltage's unit, and how many of it make 1 T/s for one ampere in one turn."""
    if table.unit("voltage") not in _VOLTAGES:
        raise table.header.error(
            "the voltage needs a unit, as in 'voltage (V/Am2)'; use V/Am2, V/A, V/m2, T/s or V"
        )
    prefix, base = _VOLTAGES[table.unit("voltage")]
    unit, by_current, by_area = _BASES[base]
    turns = settings.get("turns", np.ones(len(table.rows)))
    known = dict(settings)
    if "offset" not in settings:
        known.setdefault("area", turns * settings["loop"] ** 2)
    scale = turns / _PREFIXES[prefix]
    for name, needed in (("current", by_current), ("area", by_area)):
        if needed and name not in known:
            raise table.header.error(f"voltages in {unit} need a column or a line for '{name}'")
        scale = scale * known[name] if needed else scale
    return prefix.replace("u", "µ") + unit, scale


def _errors(table: Table, values: np.ndarray) -> np.ndarray:
    """The errors in the voltage's unit, which is also theirs unless they name another."""
    prefix, base = _VOLTAGES[table.unit("voltage")]
    units = {other + base: factor / _PREFIXES[prefix] for other, factor in _PREFIXES.items()}
    errors = table.column("error", units | {"": 1.0, "%": 0.01, "percent": 0.01}, missing=True)
    if table.unit("error") in ("%", "percent"):
        return errors * abs(values)
    given = errors[errors > 0]
    if given.size and given.min() > np.quantile(abs(np.nan_to_num(values)), 0.9):
        raise table.header.error(
            "the errors exceed the voltages; if they are relative, give them as 'error (%)'"
        )
    return errors
