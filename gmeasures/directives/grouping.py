"""The groups that a user's data belong to, and their part in a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..optimization.objective import Objective
from ..tuning.groups import Groups, Suspects

Name = int | str

_FORMS = (
    "Give a row of whole numbers or strings for each datum, or a dictionary from each group's "
    "name to the indices of its data."
)


class Grouping:
    """The ``groups`` of :class:`IRLS`, checked: a name for each, and the indices of its data."""

    def __init__(self, groups: ArrayLike | Mapping[Any, ArrayLike]) -> None:
        self._sizes: set[int] = set()
        found = self._listed(groups) if isinstance(groups, Mapping) else self._labelled(groups)
        self.names, self.members = list(found), list(found.values())

    def _labelled(self, groups: ArrayLike) -> dict[Name, np.ndarray]:
        try:
            labels = np.asarray(groups)
        except ValueError:
            raise ValueError(f"groups has rows of different lengths. {_FORMS}") from None
        if labels.dtype.kind not in "iuU" or labels.ndim not in (1, 2) or not labels.size:
            raise TypeError(f"groups is of {labels.dtype}, with shape {labels.shape}. {_FORMS}")
        labels = labels.reshape(len(labels), -1)
        self._sizes.add(len(labels))
        names = np.unique(labels[labels != "" if labels.dtype.kind == "U" else labels >= 0])
        return {name: np.flatnonzero((labels == name).any(axis=1)) for name in names.tolist()}

    def _listed(self, groups: Mapping[Any, ArrayLike]) -> dict[Name, np.ndarray]:
        found = {}
        for key, value in groups.items():
            name, rows = key.item() if isinstance(key, np.generic) else key, np.asarray(value)
            if not isinstance(name, Name):
                raise TypeError(f"groups has the name {name!r}. Use whole numbers or strings.")
            if rows.ndim != 1 or (rows.size and (rows.dtype.kind not in "biu" or rows.min() < 0)):
                raise TypeError(
                    f"groups[{name!r}] must be indices of data, from 0, or one boolean per datum."
                )
            if rows.dtype == bool:
                self._sizes.add(rows.size)
                rows = np.flatnonzero(rows)
            found[name] = np.unique(rows).astype(int)
        return found

    def check(self, n_data: int) -> None:
        """Refuse groups that were made for another number of data."""
        reach = max((rows[-1] + 1 for rows in self.members if rows.size), default=0)
        if wrong := {*self._sizes, max(reach, n_data)} - {n_data}:
            raise ValueError(
                f"groups describes {max(wrong)} data, but there are {n_data}. Include every datum, "
                "in the survey's order, with several data sets laid end to end."
            )

    def within(self, rows: np.ndarray, objective: Objective) -> Groups:
        """The groups as they are among some of the data."""
        parts = zip(objective.weightings, objective.misfits, strict=True)
        observed = np.hstack([weighting @ misfit.data.dobs for weighting, misfit in parts])
        place = np.full(observed.size, -1)
        place[rows] = np.arange(rows.size)
        members = [place[own][place[own] >= 0] for own in self.members]
        by_ratio = None if objective.by_ratio is None else objective.by_ratio[rows]
        return Groups(members, observed[rows], by_ratio)

    def reasons(self, suspects: Suspects) -> dict[Name, str]:
        """Why each bad group is bad, by its name."""
        return {self.names[each.group]: each.reason for part in suspects for each in part}

    def blamed(self, suspects: Suspects, sets: Sequence[np.ndarray], n_data: int) -> np.ndarray:
        """Whether each datum belongs to a group that is bad in its data set."""
        flags = np.zeros(n_data, bool)
        for part, rows in zip(suspects, sets, strict=False):
            for suspect in part:
                flags[np.intersect1d(self.members[suspect.group], rows)] = True
        return flags
