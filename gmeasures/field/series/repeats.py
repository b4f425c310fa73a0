"""Repeated DC surveys as parts of one survey, so that one simulation serves them all."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from simpeg.data import Data

from ...series.readings import matched
from ..io import FieldData
from ..io.dc_survey import survey_of
from ..problems.dc_grid import electrode_gaps
from ..problems.swaps import electrodes_of

#: Electrodes are the same if they are within this share of their usual spacing.
_SAME_PLACE = 0.1
#: Surveys of one line have these shares, of the smaller, in common: electrodes, and readings.
_SAME_ELECTRODES, _SAME_READINGS = 0.8, 0.25


@dataclass(frozen=True)
class Repeats:
    """Each survey on the readings of all, with an infinite uncertainty for those that it lacks."""

    data: list[Data]
    #: For each survey, where its data are among those, and −1 where a pair is listed in reverse.
    places: list[np.ndarray]
    signs: list[np.ndarray]

    @classmethod
    def of(cls, surveys: Sequence[FieldData]) -> "Repeats":
        """The surveys must be `aligned`. Those that repeat too few readings are refused."""
        numberings = list(map(electrodes_of, surveys))
        points = np.unique(np.vstack([own for own, _ in numberings]), axis=0)
        labels, signs = [], []
        for own, numbers in numberings:
            pairs = np.r_[KDTree(points).query(own)[1], len(points)][numbers].reshape(-1, 2, 2)
            signs.append(np.where(pairs[..., 0] < pairs[..., 1], 1, -1).prod(axis=1))
            labels.append(list(map(tuple, np.sort(pairs).reshape(-1, 4).tolist())))
        columns = matched(labels)
        _check_readings(surveys, columns)
        arrays = np.empty((max(map(max, columns)) + 1, 4), int)
        for index, rows in zip(columns, labels, strict=True):
            arrays[index] = rows
        remote = np.full(points.shape[1], np.nan)
        survey, order = survey_of(np.vstack([points, remote])[arrays], np.arange(len(arrays)))
        places, data = [np.argsort(order)[index] for index in columns], []
        for member, index, sign in zip(surveys, places, signs, strict=True):
            observed, deviations = np.zeros(len(arrays)), np.full(len(arrays), np.inf)
            observed[index], deviations[index] = sign * member.dobs, member.standard_deviation
            data.append(Data(survey, observed, standard_deviation=deviations))
        return cls(data, places, signs)

    def whole(self, topography: np.ndarray | None) -> Data:
        """Every reading, as it was first measured."""
        deviations = np.array([member.standard_deviation for member in self.data])
        first = np.isfinite(deviations).argmax(axis=0), np.arange(deviations.shape[1])
        observed = np.array([member.dobs for member in self.data])[first]
        data = Data(self.data[0].survey, observed, standard_deviation=deviations[first])
        data.topography = topography
        return data

    def own(self, k: int, result: Any) -> Any:
        """The result of one survey, on its own data."""
        index, sign = self.places[k], self.signs[k]
        signed = {
            key: sign * getattr(result, key)[index]
            for key in ("predicted", "observed", "residuals")
        }
        plain = {
            key: getattr(result, key)[index]
            for key in ("outliers", "weights", "data_set", "unchecked")
        }
        return replace(result, **signed, **plain)

    def contrasts(self, k: int) -> np.ndarray:
        """|ln(reading/first reading)| for each repeat in one survey; a 0 if there is none."""
        first, other = self.data[0], self.data[k]
        both = np.isfinite(first.standard_deviation + other.standard_deviation)
        both &= first.dobs * other.dobs != 0
        return abs(np.log(abs(other.dobs[both] / first.dobs[both]))) if both.any() else np.zeros(1)


def aligned(surveys: Sequence[FieldData]) -> list[FieldData]:
    """Put each electrode where it was first listed. Surveys of other lines are refused."""
    first = surveys[0]
    for data in surveys:
        if data.kind != "dc":
            raise ValueError(
                f"{data.name} is a sounding, and --time-lapse takes DC surveys; for soundings "
                "along a line use --line"
            )
    known = start = electrodes_of(first)[0]
    reach, found = _SAME_PLACE * np.median(electrode_gaps(known)), [first]
    for data in surveys[1:]:
        points, numbers = electrodes_of(data)
        _check_places(first, data, start, points, reach, "")
        if first.map_positions is not None and data.map_positions is not None:
            _check_places(
                first, data, first.map_positions, data.map_positions, reach, " on the map"
            )
        distances, nearest = KDTree(known).query(points)
        same = (distances <= reach) & (np.bincount(nearest)[nearest] == 1) | (distances == 0)
        if moved := distances[same].max(initial=0):
            places = np.vstack(
                [np.where(same[:, None], known[nearest], points), points[0] * np.nan]
            )
            data = copy.copy(data)
            data.survey = survey_of(places[numbers], np.arange(data.nD))[0]
            note = f"its electrodes are moved by up to {moved:.2g} m, onto the earlier ones"
            data.notes += (note,) * int(moved > reach / 100)
        known = np.vstack([known, points[~same]])
        found.append(data)
    return found


def _check_places(
    first: FieldData,
    data: FieldData,
    ours: np.ndarray,
    theirs: np.ndarray,
    reach: float,
    where: str,
) -> None:
    cause = "one is a line and the other covers an area"
    if ours.shape[1] == theirs.shape[1]:
        common = np.sum(KDTree(ours).query(theirs)[0] <= reach)
        if common >= _SAME_ELECTRODES * min(len(ours), len(theirs)):
            return
        axes = "xy" if where else "xyz" if ours.shape[1] == 3 else "xz"
        spans = [
            ", ".join(
                f"{a} = {x.min():.8g} to {x.max():.8g}" for a, x in zip(axes, p.T, strict=True)
            )
            for p in (theirs, ours)
        ]
        cause = (
            f"only {common} of its {len(theirs)} electrodes lie where those of {first.name} "
            f"do{where} ({spans[0]} m, against {spans[1]} m)"
        )
    raise ValueError(
        f"{data.name} is not a survey of the same line as {first.name}: {cause}. Correct the "
        "positions, or invert the files without --time-lapse"
    )


def _check_readings(surveys: Sequence[FieldData], columns: list[np.ndarray]) -> None:
    used = [c[np.isfinite(d.standard_deviation)] for d, c in zip(surveys, columns, strict=True)]
    earlier = used[0]
    for data, own in zip(surveys[1:], used[1:], strict=True):
        common = np.isin(own, earlier).sum()
        if common < max(_SAME_READINGS * min(own.size, earlier.size), 1):
            raise ValueError(
                f"only {common} of the {own.size} usable readings of {data.name} repeat those of "
                "an earlier survey, so their errors cannot cancel. Is it another line or another "
                "array? Invert it without --time-lapse"
            )
        earlier = np.union1d(earlier, own)
