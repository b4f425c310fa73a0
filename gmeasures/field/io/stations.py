"""The stations of a line of soundings: their names, and where they lie along it."""

import os
from dataclasses import dataclass

import numpy as np

from .columns import Table
from .dc_readings import LENGTH_UNITS, MAX_COORDINATE
from .headings import find_header
from .text import printable, quote, read_text

_COLUMNS = {
    "name": ("station", "station name", "sounding", "site", "file", "filename"),
    "distance": ("dist", "chainage"),
    "x": ("easting", "east"),
    "y": ("northing", "north"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "height": ("z", "elevation", "elev", "altitude", "alt"),
}
_DEGREES = dict.fromkeys(("", "deg", "degree", "degrees", "°", "dd"), 1.0)
#: The semi-major axis in metres, and the squared eccentricity, of WGS 84.
_RADIUS, _ECCENTRICITY = 6378137.0, 6.69437999e-3


@dataclass(frozen=True)
class Stations:
    """Names, and for each a row of one or two coordinates and perhaps a height, in metres."""

    path: str
    names: tuple[str, ...]
    coordinates: np.ndarray
    heights: np.ndarray | None


def read_stations(path: str | os.PathLike) -> Stations:
    """Read a table with a name, and a distance, x, x and y, or latitude and longitude."""
    text = read_text(path)
    found = (find_header(text, _COLUMNS, ["name", key]) for key in ("distance", "x", "latitude"))
    if (index := next((index for index in found if index is not None), None)) is None:
        raise text.error(
            "needs a line of column names: name, and then x, or x and y, or latitude and "
            "longitude, and perhaps height"
        )
    table = Table.below(text.lines[index], text.lines[index + 1 :], _COLUMNS)
    names, seen = [printable(name.strip()) for name in table.labels("name")], set()
    for row, name in zip(table.rows, names, strict=True):
        if not name or name.casefold() in seen:
            raise row.error(f"{quote(name)} is listed twice" if name else "the station has no name")
        seen.add(name.casefold())
    if "distance" in table or "x" in table:
        keys = ["distance"] if "distance" in table else ["x", "y"][: 1 + ("y" in table)]
        coordinates = np.column_stack([table.column(key, LENGTH_UNITS) for key in keys])
    else:
        coordinates = _from_degrees(table)
    stated = any(table.labels("height"))  # a template's column may have been left empty
    heights = table.column("height", LENGTH_UNITS) if stated else None
    if abs(np.c_[coordinates, coordinates if heights is None else heights]).max() > MAX_COORDINATE:
        raise text.error(f"has a coordinate beyond {MAX_COORDINATE:g} m; give them in metres")
    return Stations(text.path, tuple(names), coordinates, heights)


def _from_degrees(table: Table) -> np.ndarray:
    """Metres east and north of the first station."""
    north, east = (table.column(key, _DEGREES) for key in ("latitude", "longitude"))
    for row, wrong in zip(table.rows, (abs(north) > 90) | (abs(east) > 360), strict=True):
        if wrong:
            raise row.error("latitude and longitude must be decimal degrees; are they swapped?")
    middle = np.radians(north.mean())
    bulge = 1 - _ECCENTRICITY * np.sin(middle) ** 2
    radii = _RADIUS * np.array([np.cos(middle) / bulge**0.5, (1 - _ECCENTRICITY) / bulge**1.5])
    return radii * np.radians(np.c_[(east - east[0] + 180) % 360 - 180, north - north[0]])


def along_line(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the stations along their line, and their distances in that order.

    A table need not be in order, and a line may bend: the shortest of a few paths is taken.

    >>> along_line(np.array([[0.0, 0], [6, 8], [3, 4]]))
    (array([0, 2, 1]), array([ 0.,  5., 10.]))
    """
    if coordinates.shape[1] == 1:
        order = np.argsort(coordinates[:, 0], kind="stable")
        return order, coordinates[order, 0]

    def distances(order: np.ndarray) -> np.ndarray:
        return np.r_[0, np.cumsum(np.linalg.norm(np.diff(coordinates[order], axis=0), axis=1))]

    centred = coordinates - coordinates.mean(axis=0)
    straight = np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])
    walk = _walk(coordinates, straight[0])
    # A walk that began in mid-line leaps from one end to the other, or back to where it began.
    leap = np.diff(distances(walk)).argmax()
    paths = [np.arange(len(centred)), straight, walk]
    paths += [_walk(coordinates, end) for end in (walk[-1], walk[leap])]
    order = min(paths, key=lambda order: round(distances(order)[-1], 6))
    order = order if order[0] < order[-1] else order[::-1]
    return order, distances(order)


def _walk(coordinates: np.ndarray, first: int) -> np.ndarray:
    """From one station, always to the nearest that has not been visited."""
    order, visited = [first], np.zeros(len(coordinates))
    while len(order) < len(coordinates):
        visited[order[-1]] = np.inf
        gaps = np.linalg.norm(coordinates - coordinates[order[-1]], axis=1)
        order.append(int(np.argmin(gaps + visited)))
    return np.array(order)
