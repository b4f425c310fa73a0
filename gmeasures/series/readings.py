"""The data of all members in one table, in which a repeated reading has one column."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

#: Electrodes and stations are the same if they agree to so many decimals of a metre.
_DECIMALS = 4


@dataclass(frozen=True)
class Readings:
    """Arrays with a row for each member. A reading that a member lacks has an infinite deviation.

    Residuals are taken between values of asinh(datum/knee). That is a logarithm for strong
    readings, so that a factor on them is an offset, and is linear within their noise.
    """

    observed: np.ndarray
    deviations: np.ndarray
    #: For each member, the column of each of its data.
    columns: list[np.ndarray]
    knees: np.ndarray

    @classmethod
    def of(
        cls,
        data: Sequence[Any],
        columns: list[np.ndarray],
        repeated: bool,
        factors: bool | None,
    ) -> "Readings":
        """``factors`` says whether errors multiply the data; None leaves that to the deviations."""
        shape = len(data), max(index.max() for index in columns) + 1
        observed, deviations = np.zeros(shape), np.full(shape, np.inf)
        for k, (member, index) in enumerate(zip(data, columns, strict=True)):
            observed[k, index], deviations[k, index] = member.dobs, member.standard_deviation
        used = np.isfinite(deviations)
        observed[~used] = 0
        knees = np.where(used, deviations, np.inf)
        if repeated:
            knees = np.broadcast_to(knees.min(axis=0), shape)
        if factors is None:
            factors = _are_relative(observed[used], deviations[used])
        knees = np.where(np.isfinite(knees), knees, 1.0)
        return cls(observed, deviations, columns, knees if factors else knees * 1e12)

    def in_order(self, order: np.ndarray) -> "Readings":
        """The same with the members in another order."""
        columns = [self.columns[k] for k in order]
        return Readings(self.observed[order], self.deviations[order], columns, self.knees[order])

    @cached_property
    def used(self) -> np.ndarray:
        return np.isfinite(self.deviations)

    @cached_property
    def precisions(self) -> np.ndarray:
        """One over the stated deviation of each offset."""
        return np.hypot(self.observed, self.knees) / self.deviations

    def offsets(self, predicted: np.ndarray, k: int) -> np.ndarray:
        """Predicted less observed for one member, on the scale of the residuals."""
        ours, theirs = np.arcsinh([predicted / self.knees[k], self.observed[k] / self.knees[k]])
        return np.where(self.used[k], ours - theirs, 0.0)

    def spread(self, k: int, values: np.ndarray) -> np.ndarray:
        """Put a value, or a row of them, for each datum of one member into its columns."""
        row = np.zeros((self.observed.shape[1], *values.shape[1:]))
        row[self.columns[k]] = values
        return row

    def slopes(self, predicted: np.ndarray, k: int) -> np.ndarray:
        """The derivative of each offset of one member by its predicted datum."""
        return self.used[k] / np.hypot(predicted, self.knees[k])


def _are_relative(observed: np.ndarray, deviations: np.ndarray) -> bool:
    """Whether the deviations are more nearly a share of the data than a constant."""
    sizes, deviations = np.log(np.hypot(observed, deviations)), np.log(deviations)
    return bool(np.std(deviations - sizes) < np.std(deviations))


def matched(labels: Sequence[Sequence[Hashable]]) -> list[np.ndarray]:
    """Give equal labels one column. The repeats of a label within a member get further ones."""
    known: dict[Hashable, int] = {}
    columns = []
    for member in labels:
        seen: Counter = Counter()
        index = []
        for label in member:
            seen[label] += 1
            index.append(known.setdefault((label, seen[label]), len(known)))
        columns.append(np.array(index, int))
    return columns


def labels_of(survey: Any, count: int) -> list[Hashable] | None:
    """What each datum is a reading of: its source, receiver, place and time."""
    try:
        labels = [label for source in survey.source_list for label in _labels(source)]
    except (AttributeError, TypeError, ValueError):
        labels = []
    return labels if len(labels) == count else None


def _labels(source: Any) -> Iterator[Hashable]:
    for receiver in source.receiver_list:
        places = receiver.locations
        places = np.hstack(places) if isinstance(places, list | tuple) else np.atleast_2d(places)
        rows = list(map(tuple, np.round(places, _DECIMALS).tolist()))
        kind, repeats = (_described(source), _described(receiver)), receiver.nD // len(rows)
        times = getattr(receiver, "times", None)
        parts = getattr(receiver, "components", None)
        if parts is not None and len(parts) == repeats:  # potential fields: the place is slowest
            yield from ((kind, row, part) for row in rows for part in parts)
        else:
            turns = range(repeats) if times is None else np.ravel(times).tolist()
            yield from ((kind, row, turn) for turn in turns for row in rows)


def _described(part: Any) -> Hashable:
    names = "location", "frequency", "orientation", "component", "data_type"
    values = (np.ravel(getattr(part, name, "")) for name in names)
    return type(part).__name__, *(
        tuple((x.round(_DECIMALS) if x.dtype.kind == "f" else x).tolist()) for x in values
    )
