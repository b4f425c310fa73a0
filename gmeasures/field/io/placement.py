"""The true places of a survey's electrodes, from a spacing or from a file of positions."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from .columns import Table
from .dc_readings import LENGTH_UNITS, MAX_ELECTRODES, Readings
from .dc_values import unused_columns
from .electrodes import distinct, geometric_factor, in_boreholes, numbered
from .headings import quantities
from .text import Line, Text, parse_number, read_text

_COLUMNS = {
    "number": ("electrode", "no", "nr", "num", "n", "id", "label", "electrode number", "#"),
    "x": ("distance", "position", "easting", "east"),
    "y": ("northing", "north"),
    "z": ("elevation", "height", "h", "altitude", "elev", "topo"),
}
_UNNAMED = {1: "x", 2: "x z", 3: "x y z", 4: "number x y z"}
#: A second column that always changes by this much per metre may be x, rather than a height.
_STEEPEST = 0.25


@dataclass(frozen=True)
class _Listing:
    """An electrode file: x, y and z of each row (x is NaN if not given), and any numbers."""

    text: Text
    points: np.ndarray
    numbers: np.ndarray | None
    notes: list[str]


def place(readings: Readings, spacing: float | None, path: str | os.PathLike | None) -> None:
    """Move the electrodes. What was measured is a resistance, so apparent resistivities change."""
    recompute = readings.apparent is not None and not (
        readings.unplaced and readings.resistance is None
    )
    if recompute:
        readings.resistance = readings.measured_resistance()
    old = readings.electrodes
    if spacing is not None:
        _stretch(readings, spacing)
    if path is not None:
        _look_up(readings, _read_listing(path), old, has_spacing=spacing is not None)
    readings.unplaced = readings.factor = None
    if recompute:
        readings.check()
        before, after = geometric_factor(old), geometric_factor(readings.electrodes)
        with np.errstate(invalid="ignore"):
            if readings.error is not None and readings.error_unit == "ohmm":
                readings.error = readings.error * abs(after / before)
            assert readings.resistance is not None and readings.apparent is not None
            # The file's own signs are kept: some resistances have none.
            signs = np.where(readings.apparent < 0, -1, 1) * np.sign(before) * np.sign(after)
            readings.apparent = signs * abs(readings.resistance * after)
        readings.notes.append("the apparent resistivities are those of the electrodes' true places")


def _step(readings: Readings, electrodes: np.ndarray) -> float:
    """Return the distance between neighbouring take-outs, some of which may be unused."""
    if readings.unplaced:
        return 1.0
    points = distinct(electrodes)
    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    return float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.1)]))


def _stretch(readings: Readings, spacing: float) -> None:
    electrodes = readings.electrodes
    if in_boreholes(electrodes):
        raise readings.text.error("has electrodes in boreholes; give --electrodes, not --spacing")
    # Heights were surveyed, not typed with the spacing, so they stay as they are.
    step = _step(readings, electrodes[..., :-1])
    scale = np.r_[np.full(electrodes.shape[-1] - 1, spacing / step), 1.0]
    readings.electrodes = electrodes * scale
    if readings.topography is not None:
        readings.topography = readings.topography * scale
    if not readings.unplaced:
        readings.notes.append(f"a spacing of {spacing:g} m replaces the file's {step:.4g} m")


def _look_up(readings: Readings, listing: _Listing, old: np.ndarray, has_spacing: bool) -> None:
    """Give each electrode its row of the listing; `old` are the positions that the data had."""
    present = ~np.isnan(old[..., 0])
    rows = _rows_by_number(readings, listing) if readings.labels else _rows(readings, listing, old)
    if (unlisted := present & (rows < 0)).any():
        row, column = np.argwhere(unlisted)[0]
        raise readings.lines[row].error(
            f"electrode {'ABMN'[column]} is not among the {len(listing.points)} in "
            f"{Path(listing.text.path).name}; list every electrode there"
        )
    electrodes = np.where(present[..., None], listing.points[rows], np.nan)
    if np.isnan(listing.points[:, 0]).all():
        if readings.unplaced and not has_spacing:
            raise listing.text.error("has heights but no column x; add one, or give --spacing too")
        across = readings.electrodes[..., :-1]
        electrodes = np.concatenate([across, electrodes[..., 2:]], axis=-1)
    elif has_spacing:
        readings.notes.append("the electrode file has positions, so the spacing is not used")
    if readings.topography is not None:
        readings.notes.append("the electrode file replaces the data's topography list")
    readings.electrodes, readings.topography = electrodes, None
    readings.notes.append(f"the electrodes are where {Path(listing.text.path).name} puts them")
    readings.notes += [f"{Path(listing.text.path).name}: {note}" for note in listing.notes]


def _rows_by_number(readings: Readings, listing: _Listing) -> np.ndarray:
    wanted = np.column_stack([readings.labels[name] for name in "abmn"]) - readings.first_number
    return _rows_on_cable(wanted, listing, from_zero=readings.first_number == 0)


def _rows_on_cable(wanted: np.ndarray, listing: _Listing, from_zero: bool = False) -> np.ndarray:
    """Return the listing's row for places on the cable, counted from 0; -1 if there is none."""
    listed = np.arange(len(listing.points))
    if listing.numbers is not None:
        # A list numbered from 1 for a cable numbered from 0 is recognised by its lack of a 0.
        has_zero = 0 in listing.numbers or (from_zero and 0 not in wanted)
        listed = listing.numbers - (not has_zero)
    row_of = {place: row for row, place in enumerate(listed.tolist())}
    return np.reshape([row_of.get(place, -1) for place in wanted.ravel().tolist()], wanted.shape)


def _rows(readings: Readings, listing: _Listing, old: np.ndarray) -> np.ndarray:
    """Return the listing's row for electrodes that the data give by position, in order of x."""
    points, index = numbered(old)
    if len(points) == len(listing.points):
        order = np.arange(len(points)) if listing.numbers is None else np.argsort(listing.numbers)
        return order[index]
    # Some take-outs are unused. Count along the cable, from its first electrode or from x = 0.
    steps = points[:, 0] / _step(readings, old[..., :1])
    spans_list = round(steps[-1] - steps[0]) + 1 == len(listing.points)
    steps -= steps[0] * spans_list
    regular = points.shape[1] == 2 and np.allclose(steps, np.round(steps), atol=0.05)
    if not regular or not (spans_list or steps[0] == 0) or steps[-1] >= len(listing.points):
        raise listing.text.error(
            f"lists {len(listing.points)} electrodes, but {Path(readings.text.path).name} uses "
            f"{len(points)}; give one row for each, in the order of the cable"
        )
    return _rows_on_cable(np.round(steps).astype(int)[index], listing)


def _read_listing(path: str | os.PathLike) -> _Listing:
    text = read_text(path)
    lines = text.lines
    start = next((i for i, line in enumerate(lines[:100]) if _is_row(line)), None)
    if start is None:
        raise text.error("has no electrodes; give a table with the columns x and z")
    if len(lines) - start > MAX_ELECTRODES:
        raise text.error(f"has more than the limit of {MAX_ELECTRODES:,} electrodes")
    named = [i for i in range(start) if quantities(lines[i], _COLUMNS) & {"x", "z"}]
    if named:
        table = Table.below(lines[named[-1]], lines[named[-1] + 1 :], _COLUMNS)
    else:
        rows = [line for line in lines[start:] if not line.is_comment]
        table = Table(_unnamed(rows), rows, _COLUMNS)

    points = np.column_stack(
        [
            table.column(axis, LENGTH_UNITS) if axis in table else np.full(len(table.rows), absent)
            for axis, absent in (("x", np.nan), ("y", 0.0), ("z", 0.0))
        ]
    )
    numbers = None
    if "number" in table and all(label.isdecimal() for label in table.labels("number")):
        numbers = table.column("number")
    seen: dict[tuple, Line] = {}
    for i, row in enumerate(table.rows):
        keys: list[tuple] = [tuple(points[i])] if "x" in table else []
        for key in keys + ([] if numbers is None else [(numbers[i],)]):
            if (twin := seen.setdefault(key, row)) is not row:
                raise row.error(f"repeats the electrode of line {twin.number}; list each once")
    notes = [] if "z" in table else ["it has no column z, so the ground is taken as level"]
    return _Listing(text, points, numbers, notes + unused_columns(table))


def _is_row(line: Line) -> bool:
    numbers = sum(parse_number(field) is not None for field in line.fields)
    return (
        not line.is_comment
        and 2 * numbers >= len(line.fields) > 0
        and numbers >= min(2, len(line.fields))
    )


def _unnamed(rows: list[Line]) -> Line:
    """Return the header that a bare table lacks."""
    width = len(rows[0].fields)
    if width not in _UNNAMED:
        raise rows[0].error(f"{width} columns need a line of names, like 'number x y z'")
    values = np.array([row.numbers(width, "an electrode") for row in rows])
    counts = values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    steps = np.diff(values[:, min(1, width - 1)])
    if counts and ((steps > 0).all() or (steps < 0).all()):
        if width == 3:
            return rows[0].part("number x z")
        if width == 2 and abs(steps).min(initial=np.inf) >= _STEEPEST:
            raise rows[0].error("these could be 'number x' or 'x z'; add a line of names")
    return rows[0].part(_UNNAMED[width])
