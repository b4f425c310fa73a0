"""The electrodes of a survey as groups of readings, and what is wrong with those that are named."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..io import FieldData
from ..io.electrodes import geometric_factor, numbered, of_rows

#: Two electrodes are called swapped if that leaves no more than this share of their misfit.
_LEFT_BY_A_SWAP = 0.4


@dataclass(frozen=True)
class BadElectrode:
    """Where it is, what is wrong with it, and the indices of its data."""

    position: dict[str, float]
    reason: str
    data: np.ndarray

    def __str__(self) -> str:
        return f"the electrode at {_place(self.position)} is {self.reason}"


def electrode_groups(data: FieldData) -> np.ndarray:
    """For each datum the numbers of A, B, M and N; -1 for a remote electrode."""
    return _numbered(data)[1]


def bad_electrodes(
    data: FieldData, predicted: np.ndarray, reasons: Mapping[Any, str]
) -> tuple[BadElectrode, ...]:
    """Place the groups that an inversion has named, and find the pairs that were swapped."""
    if not reasons:
        return ()
    (points, numbers), reasons = _numbered(data), dict(reasons)
    axes = "xyz" if points.shape[1] == 3 else "xz"
    positions = {k: dict(zip(axes, points[k].tolist(), strict=True)) for k in reasons}
    left = {
        pair: _left_by_swap(data, predicted, points, numbers, pair)
        for pair in combinations(reasons, 2)
    }
    free = set(reasons)
    for pair in sorted(left, key=left.__getitem__):
        if left[pair] < _LEFT_BY_A_SWAP and free.issuperset(pair):
            free -= set(pair)
            for one, other in (pair, pair[::-1]):
                reasons[one] = f"swapped with the one at {_place(positions[other])}"
    return tuple(
        BadElectrode(positions[k], reasons[k], np.flatnonzero((numbers == k).any(axis=1)))
        for k in sorted(reasons)
    )


def _numbered(data: FieldData) -> tuple[np.ndarray, np.ndarray]:
    rows = data.row_datum >= 0
    points, of_each_row = numbered(of_rows(data.row_locations)[rows])
    numbers = np.full((data.nD, 4), -1)
    numbers[data.row_datum[rows]] = of_each_row
    return points, numbers


def _left_by_swap(
    data: FieldData,
    predicted: np.ndarray,
    points: np.ndarray,
    numbers: np.ndarray,
    pair: tuple[int, int],
) -> float:
    """The share of a pair's misfit that remains if its readings change as a half-space's would."""
    order = np.r_[np.arange(len(points)), -1]
    order[list(pair)] = pair[::-1]
    places = np.vstack([points, np.full(points.shape[1], np.nan)])
    rows = np.isin(numbers, pair).any(axis=1) & np.isfinite(data.standard_deviation)
    with np.errstate(all="ignore"):
        change = geometric_factor(places[numbers]) / geometric_factor(places[order[numbers]])
        observed, models = data.dobs[rows], np.array([predicted, predicted * change])[:, rows]
        before, after = np.nansum(abs(models - observed) / (abs(models) + abs(observed)), axis=1)
    return float(after / before) if before > 0 else np.inf


def _place(position: Mapping[str, float]) -> str:
    return ", ".join(f"{axis} = {value:.8g}" for axis, value in position.items()) + " m"
