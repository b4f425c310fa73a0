"""The measured columns of a DC table: resistivities, their errors and chargeabilities."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .columns import Table
from .data import Chargeability
from .dc_readings import Readings
from .headings import name_and_unit, plain
from .text import printable, quote

VALUE_COLUMNS: dict[str, tuple[str, ...]] = {
    "rhoa": ("ra", "apparent resistivity", "app res", "app resistivity", "rho app", "app rho"),
    "r": ("resistance", "u/i", "v/i", "dv/i", "δv/i", "imp"),
    "u": ("v", "voltage", "vp", "vmn", "umn", "dv", "δv"),
    "i": ("current", "iab"),
    "err": ("error", "std", "uncertainty"),
    "k": ("geometric factor",),
    "valid": (),
    "ip": ("chargeability", "apparent chargeability", "ma", "phase", "phi", "phia"),
    "iperr": ("ip error", "ip err", "ip std", "chargeability error", "phase error"),
}
#: An omega that a code page has lost arrives as 'O' or '?'.
RESISTIVITY_UNITS = {
    **dict.fromkeys(("", "ohmm", "om", "?m", "ohmmeter", "ohmmetre", "ohm/m"), 1.0),
    "ohmft": 0.3048,
}
RESISTANCE_UNITS = {**dict.fromkeys(("", "ohm", "ohms", "o", "?", "v/a"), 1.0), "kohm": 1e3}
_UNITS = {
    "rhoa": RESISTIVITY_UNITS,
    "r": RESISTANCE_UNITS,
    "u": {"": 1.0, "v": 1.0, "mv": 1e-3, "uv": 1e-6},
    "i": {"": 1.0, "a": 1.0, "ma": 1e-3, "ua": 1e-6},
    "k": {"": 1.0, "m": 1.0},
}
_ERROR_UNITS = {"": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01, "ohm": 1.0, "ohmm": 1.0}
_IP_UNITS = {
    "mv/v": "mV/V",
    "promille": "mV/V",
    "v/v": "V/V",
    "ms": "ms",
    "msec": "ms",
    "mrad": "mrad",
    "°": "deg",
    "deg": "deg",
}
_WINDOW = re.compile(r"(?:m|ip(?:window)?#?)(\d+)")
_WIDTH = re.compile(r"tm(\d+)")
_MOST_NAMED = 12


def take_values(
    readings: Readings,
    table: Table,
    units: Mapping[str, str] | None = None,
    widths: Sequence[float] = (),
) -> None:
    """Fill in the measured values from columns named as in `VALUE_COLUMNS`.

    `units` are those of columns whose headings have none; `widths` are those of the IP windows.
    """
    units = units or {}

    def column(name: str) -> np.ndarray | None:
        if name not in table:
            return None
        known = _UNITS[name] | {"": _UNITS[name][units.get(name, "")]}
        values = table.column(name, known, missing=True)
        # Some programs write every column they know, with zeros in those they did not measure.
        return values if np.nan_to_num(values).any() else None

    readings.header = table.header
    readings.apparent, readings.resistance = column("rhoa"), column("r")
    readings.factor = column("k")
    voltage, current = column("u"), column("i")
    if readings.resistance is None and voltage is not None and current is not None:
        readings.resistance = voltage / np.where(current == 0, np.nan, current)
    if "valid" in table:
        readings.faults["marked invalid in the file"] = table.column("valid") == 0
    if "err" in table:
        _take_errors(readings, table, table.unit("err") or units.get("err", ""))
    _take_chargeability(readings, table, units.get("ip", ""), widths)


def _take_errors(readings: Readings, table: Table, unit: str) -> None:
    error = table.column("err", _ERROR_UNITS, missing=True)
    if not np.nan_to_num(error).any():
        return
    stated = error[error > 0]
    if not unit and stated.size and np.median(stated) > 0.25:
        error = error / 100
        readings.notes.append("the errors are too large for fractions and are read as per cent")
    readings.error, readings.error_unit = error, unit if unit.startswith("ohm") else ""


def _take_chargeability(
    readings: Readings, table: Table, default_unit: str, widths: Sequence[float]
) -> None:
    """Take the column of chargeabilities or, failing that, the mean of the decay's windows."""
    columns = [i for i, known in enumerate(table.meanings) if known and known[0] == "ip"]
    for index in columns:
        values = table.numbers(index, "ip", missing=True)
        if np.nan_to_num(values).any():
            unit = (table.meanings[index] or ("", ""))[1]
            errors = table.column("iperr", missing=True) if "iperr" in table else None
            if errors is not None and table.unit("iperr") == "%" != unit:
                errors = errors * abs(values) / 100
            set_chargeability(readings, values, errors, unit or default_unit)
            return

    if not (windows := _numbered(table, _WINDOW)):
        return
    decays = np.column_stack([table.numbers(i, "ip", missing=True) for i in windows.values()])
    times, weights = _numbered(table, _WIDTH), np.ones(len(windows))
    if times.keys() >= windows.keys():
        weights = np.column_stack([table.numbers(times[n], "a window's width") for n in windows])
    elif len(widths) >= max(windows) and min(windows) > 0:
        weights = np.array([widths[n - 1] for n in windows])
    unit = name_and_unit(table.names[min(windows.values())])[1] or default_unit
    set_chargeability(readings, window_mean(decays, weights), None, unit)
    if readings.chargeability is not None:
        readings.notes.append(f"the chargeability is the mean of {len(windows)} windows")


def _numbered(table: Table, pattern: re.Pattern) -> dict[int, int]:
    """Return the index of each column whose name is `pattern`, by the number in it."""
    matches = (pattern.fullmatch(plain(name_and_unit(name)[0])[:20]) for name in table.names)
    return {int(match[1]): i for i, match in enumerate(matches) if match}


def window_mean(decays: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return each row's mean over time. Windows that no row uses are left out."""
    weights = np.broadcast_to(widths, decays.shape) * np.nan_to_num(decays).any(axis=0)
    total = weights.sum(axis=1)
    sums = np.where(weights > 0, decays * weights, 0).sum(axis=1)
    return sums / np.where(total > 0, total, np.nan)


def set_chargeability(
    readings: Readings, values: np.ndarray, errors: np.ndarray | None, unit: str
) -> None:
    """Give the readings their IP values, unless these are blank or no kind of chargeability."""
    if not np.nan_to_num(values).any():
        return
    if plain(unit) == "mf":
        readings.notes.append("the metal factors are not used")
        return
    unit = _IP_UNITS.get(plain(unit), printable(unit)[:20])
    if unit in ("mrad", "deg") and np.mean(values[np.isfinite(values)] < 0) > 0.8:
        readings.notes.append("the phases are negative, as those of an impedance are; all reversed")
        values = -values
    if errors is not None:
        if (errors < 0).any():
            row = int(np.argmax(errors < 0))
            raise readings.lines[row].error(
                f"the IP error {quote(f'{errors[row]:g}')} is negative; check the columns' order"
            )
        errors = np.where(errors > 0, errors, np.nan) if (errors > 0).any() else None
    readings.chargeability = Chargeability(values, errors, unit)


def unused_columns(table: Table) -> list[str]:
    """Return a note, if any is needed, on the columns that hold something and were not read."""
    series: dict[str, list[str]] = {}
    for name in table.unread():
        series.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    names = [f"{s[0]} to {s[-1]}" if len(s) > 2 else ", ".join(s) for s in series.values()]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [f"columns not used: {', '.join(names[:_MOST_NAMED])}{more}"] if names else []
