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
from ..io.electrodes import geometric_factor, numbered
from .problem import Problem

#: An electrode is tried against so many neighbours, and against any other that is suspect.
_NEIGHBOURS = 4
#: A reading bears witness if the swap would change it by this share of its old and new sizes.
_TELLING = 0.15
#: At least so many witnesses must be bad readings that the swap explains ...
_QUORUM = 3
#: ... which is to leave no more than this share of their misfit, and the second of all witnesses'.
_LEFT_OF_ONE, _LEFT_OF_ALL = 0.3, 0.6


def electrodes_of(data: FieldData) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and for each datum the numbers of A, B, M and N; -1 for a remote one."""
    survey = data.survey
    places = np.stack([getattr(survey, f"locations_{name}") for name in "abmn"], axis=1)
    for first in (0, 2):  # SimPEG gives a pole's place twice
        places[(places[:, first] == places[:, first + 1]).all(axis=1), first + 1] = np.nan
    return numbered(places)


def find_swaps(data: FieldData, result: Any) -> list[tuple[int, int]]:
    """The pairs whose bad readings would fit the model if they changed as a half-space's do."""
    points, numbers = electrodes_of(data)
    bad = result.outliers | ~np.isfinite(data.standard_deviation)
    near = KDTree(points).query(points, np.arange(1, min(_NEIGHBOURS + 1, len(points))) + 1)[1]
    pairs = {(min(k, j), max(k, j)) for k, others in enumerate(near.tolist()) for j in others}
    pairs |= set(combinations(sorted(result.suspect_groups), 2))
    factor, of_bad, found = geometric_factor(_places(points, numbers, [])), numbers[bad], []
    for pair in pairs:
        if not all((of_bad == k).sum() >= _QUORUM for k in pair):
            continue
        rows = np.isin(numbers, pair).any(axis=1) & np.isfinite(data.dobs)
        observed, predicted = data.dobs[rows], result.predicted[rows]
        with np.errstate(all="ignore"):
            # The whole layout is given, for it tells whether the electrodes are in boreholes.
            change = (factor / geometric_factor(_places(points, numbers, [pair])))[rows]
            telling = _gap(change, 1.0) > _TELLING
            before, after = (_gap(observed, predicted * k)[telling] for k in (1.0, change))
        explained = bad[rows][telling] & (after < _LEFT_OF_ONE * before)
        if explained.sum() >= _QUORUM and after.sum() < _LEFT_OF_ALL * before.sum():
            found.append((after.sum() - before.sum(), pair))
    swaps: list[tuple[int, int]] = []
    for _, pair in sorted(found):
        if not np.isin(pair, swaps).any():
            swaps.append(pair)
    return swaps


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
