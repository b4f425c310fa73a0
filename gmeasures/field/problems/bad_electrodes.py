"""The electrodes that an inversion has found fault with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io import FieldData
from .swaps import electrodes_of


@dataclass(frozen=True)
class BadElectrode:
    """Where it is, what is wrong with it, and the indices of the data that it has cost."""

    position: dict[str, float]
    reason: str
    data: np.ndarray

    def __str__(self) -> str:
        return f"the electrode at {_place(self.position)} is {self.reason}"


def bad_electrodes(
    data: FieldData, blamed: Mapping[Any, str], swaps: Sequence[tuple[int, int]]
) -> tuple[BadElectrode, ...]:
    """Place the groups that were `blamed`, and the pairs that were swapped back."""
    points, numbers = electrodes_of(data)
    axes = "xyz" if points.shape[1] == 3 else "xz"
    positions = [dict(zip(axes, point, strict=True)) for point in points.tolist()]
    reasons = {k: [reason] for k, reason in blamed.items()}
    for one, other in [*swaps, *(pair[::-1] for pair in swaps)]:
        reason = f"swapped with the one at {_place(positions[other])}, which has been undone"
        reasons.setdefault(one, []).append(reason)
    return tuple(
        BadElectrode(
            positions[k],
            "; ".join(reasons[k]),
            np.flatnonzero((numbers == k).any(axis=1) & (k in blamed)),
        )
        for k in sorted(reasons)
    )


def _place(position: Mapping[str, float]) -> str:
    return ", ".join(f"{axis} = {value:.8g}" for axis, value in position.items()) + " m"
