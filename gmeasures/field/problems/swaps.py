"""Two take-outs that were connected to each other's electrodes.

Their readings are good, and only filed under the wrong places. To a judge of groups those of wide
arrays look like a shallow body, but a swap predicts just how each reading changes.
"""

import copy
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..io import FieldData
from ..io.dc_survey import survey_of
from ..io.electrodes import geometric_factor, in_boreholes, median_depth, numbered
from .problem import Problem

#: An electrode is tried against so many neighbours, and against any other that is suspect.
_NEIGHBOURS = 4
#: A reading is compared with so many others, out of the second number that are nearest to it.
_PEERS, _NEAREST = 8, 60
#: Apparent resistivity changes faster with depth than along the ground, by about this factor.
_LAYERING = 3.0
#: A reading bears witness if the swap would change it by this share of its old and new sizes.
_TELLING = 0.1
#: A swap needs so many witnesses, and must leave no more than this share of their roughness.
_QUORUM, _LEFT = 6, 0.7
#: A pair is tried only if so many of its readings are outliers, could not be used, or are missed by
#: so many deviations: on a short line a swap spoils enough of them to pass for noise.
_FEWEST_BAD, _MISSED = 3, 10.0


def electrodes_of(data: FieldData) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and for each datum the numbers of A, B, M and N; -1 for a remote one."""
    survey = data.survey
    places = np.stack([getattr(survey, f"locations_{name}") for name in "abmn"], axis=1)
    for first in (0, 2):  # SimPEG gives a pole's place twice
        places[(places[:, first] == places[:, first + 1]).all(axis=1), first + 1] = np.nan
    return numbered(places)


def find_swaps(data: FieldData, result: Any) -> list[tuple[int, int]]:
    """The pairs that, swapped back, make their apparent resistivities like those around them."""
    points, numbers = electrodes_of(data)
    near = KDTree(points).query(points, np.arange(1, min(_NEIGHBOURS + 1, len(points))) + 1)[1]
    pairs = {(min(k, j), max(k, j)) for k, others in enumerate(near.tolist()) for j in others}
    if in_boreholes(points):  # their apparent resistivities are too rough to go by alone
        pairs = {pair for pair in pairs if not result.suspect_groups.keys().isdisjoint(pair)}
    pairs |= set(combinations(sorted(result.suspect_groups), 2))
    missed = result.outliers | (abs(result.residuals) > _MISSED)
    bad = numbers[missed | ~np.isfinite(data.standard_deviation)]
    pairs = {pair for pair in pairs if np.isin(bad, pair).any(axis=1).sum() >= _FEWEST_BAD}
    swaps: list[tuple[int, int]] = []
    while pairs:
        section = _Pseudosection(_places(points, numbers, swaps), data.dobs, numbers)
        left = {pair: section.left_by(pair, points[list(pair)]) for pair in sorted(pairs)}
        if left[best := min(left, key=left.__getitem__)] > _LEFT:
            break
        swaps.append(best)
        pairs = {pair for pair in pairs if not set(pair) & set(best)}
    return swaps


class _Pseudosection:
    """Apparent resistivities, and the neighbours of each.

    A model would be no judge here, for it mimics half of a swap with a shallow body.
    """

    def __init__(self, places: np.ndarray, readings: np.ndarray, numbers: np.ndarray) -> None:
        with np.errstate(invalid="ignore"):
            apparent = readings * geometric_factor(places)
        usable = np.isfinite(apparent) & (apparent != 0)
        self._places, self._apparent = places[usable], apparent[usable]
        self._numbers, centres = numbers[usable], np.nanmean(self._places, axis=1)
        centres[:, -1] -= _LAYERING * median_depth(self._places)
        self._near = KDTree(centres).query(centres, np.arange(min(_NEAREST, len(centres))) + 1)[1]

    def left_by(self, pair: tuple[int, int], points: np.ndarray) -> float:
        """The share of the roughness of a pair's readings that remains if they change places."""
        one, other = (self._numbers == k for k in pair)
        rows = (one | other).any(axis=1)
        places = self._places[rows]
        moved = places.copy()
        moved[one[rows]], moved[other[rows]] = points[::-1]
        with np.errstate(all="ignore"):
            change = geometric_factor(moved) / geometric_factor(places)
            near, apparent = self._near[rows], self._apparent[rows]
            peers = ~rows[near] & (np.cumsum(~rows[near], axis=1) <= _PEERS)
            telling = (_gap(change, 1.0) > _TELLING) & peers.any(axis=1)
            if telling.sum() < _QUORUM:
                return np.inf
            usual = np.nanmedian(np.where(peers, abs(self._apparent[near]), np.nan)[telling], 1)
            before, after = (_gap(x[telling], usual).sum() for x in (apparent, apparent * change))
        return float(after / before) if before > 0 else np.inf


def swapped_back(problem: Problem, swaps: list[tuple[int, int]]) -> Problem:
    """The same readings on the same mesh, simulated where they were really taken."""
    data, old = copy.copy(problem.data), problem.simulation
    points, numbers = electrodes_of(data)
    places = _places(points, numbers, swaps)
    data.survey = survey_of(places, np.arange(data.nD))[0]
    factors = geometric_factor(_places(points, numbers, [])), geometric_factor(places)
    # An instrument that drops the sign has left the one of the wrong layout.
    wrong = (factors[0] * factors[1] < 0) & (np.sign(data.dobs) != np.sign(factors[1]))
    data.dobs = np.where(wrong, -data.dobs, data.dobs)
    data.row_scale = np.where(data.to_rows(wrong) == 1, -data.row_scale, data.row_scale)
    same = {name: getattr(old, name) for name in ("rhoMap", "formulation", "sensitivity_dtype")}
    return replace(problem, data=data, simulation=type(old)(old.mesh, survey=data.survey, **same))


def _places(points: np.ndarray, numbers: np.ndarray, swaps: list[tuple[int, int]]) -> np.ndarray:
    points = np.vstack([points, np.full(points.shape[1], np.nan)])
    for one, other in swaps:
        points[[one, other]] = points[[other, one]]
    return points[numbers]


def _gap(one: Any, other: Any) -> np.ndarray:
    """How far two sizes differ, from 0 to 1. Signs are left out, as some instruments do."""
    return np.nan_to_num(abs(abs(one) - abs(other)) / (abs(one) + abs(other)))
