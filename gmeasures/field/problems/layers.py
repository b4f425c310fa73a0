"""The layers under a sounding."""

import numpy as np
from discretize import TensorMesh

MAX_LAYERS = 300

_GROWTH = 1.06  # of the thickness from one layer to the next
_TOP = 0.05  # the first layer's share of the depth that the shallowest reading reaches


def layers(reach: np.ndarray, depth: float | None, cell_size: float | None) -> TensorMesh:
    """Return layers that thicken with depth, for readings that `reach` these depths in metres.

    `depth` is that of the half-space below them, and `cell_size` the greatest thickness of the
    first. By default both follow from `reach`.
    """
    for name, value in (("depth", depth), ("cell_size", cell_size)):
        if value is not None and not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number of metres, not {value}")
    if depth is None:
        depth = reach.max()
    if cell_size is None:
        cell_size = max(_TOP * min(reach.min(), depth), 1e-3 * depth)
    count = np.ceil(np.log1p(depth / cell_size * (_GROWTH - 1)) / np.log(_GROWTH))
    if not 2 <= count <= MAX_LAYERS:
        raise ValueError(
            f"a cell size of {cell_size:g} m and a depth of {depth:g} m make {count:g} layers; "
            f"choose them to make 2 to {MAX_LAYERS}"
        )
    thicknesses = _GROWTH ** np.arange(count + 1)
    return TensorMesh([thicknesses * depth / thicknesses[:-1].sum()])


def enough(used: np.ndarray, readings: str) -> None:
    """Refuse a sounding that has too few usable readings to show any layer."""
    if used.sum() < 3:
        raise ValueError(
            f"only {used.sum()} of the sounding's {readings} can be used; 3 are needed"
        )
