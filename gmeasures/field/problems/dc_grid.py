"""The grid lines of the two meshes of a DC survey: one for the model, one for the potentials.

Electrodes are given by their horizontal coordinates and, last, their depth below the surface.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

Size = Callable[[np.ndarray], np.ndarray]

_TOP = 0.5  # Thickness of the first layer over the width of a cell.
_LAYER_GROWTH = 0.15
_FORWARD_GROWTH = 0.6
_PADDING_FACTOR = 2.5
_MOST_LINES = 20_000


def electrode_gaps(points: np.ndarray) -> np.ndarray:
    """The distance from each electrode to its neighbour, not counting near-duplicates."""
    distances = KDTree(points).query(points, k=min(len(points), 9))[0][:, 1:]
    typical = np.median(distances[:, -1]) / distances.shape[1]
    distinct = np.where(distances > 0.05 * typical, distances, np.inf).min(axis=1)
    return np.where(np.isfinite(distinct), distinct, typical)


def model_lines(points: np.ndarray, gap: float, size: float, depth: float) -> list[np.ndarray]:
    """Lines about `size` apart that pass through electrodes, and spread out away from them."""
    lines = []
    for x in points.T[:-1]:
        margin = max(size, gap) if np.ptp(x) > 2 * gap else max(size, gap, depth / 2)
        anchors = _thin(np.r_[x.min() - margin, np.unique(x), x.max() + margin], 0.7 * size)
        lines.append(_fill(anchors, _size(x, size, 0.2, plateau=4 * gap), slack=0.5))
    z = np.unique(points[:, -1])
    buried = z[(z > 0.5 * size) & (z < depth)]
    anchors = _thin(np.r_[0.0, buried, depth], 0.7 * size)
    sizes = np.r_[_TOP * size, np.full(len(buried), size)]
    return [*lines, _fill(anchors, _size(np.r_[0.0, buried], sizes, _LAYER_GROWTH), slack=0.5)]


def thinner_layers(depths: np.ndarray, most: int) -> np.ndarray:
    """Halve the layers in the upper half of a model, as far as `most` layers in all allow.

    The data place a boundary there more closely than a whole layer would show. The top layer
    stays, for the potential beside an electrode is most accurate in cells of its shape.
    """
    upper = int(np.searchsorted(depths, depths[-1] / 2))
    count = upper + int(np.clip(most - (len(depths) - 1), 0, upper - 1))
    places = np.linspace(1, upper, count - 1, endpoint=False)
    return np.r_[0.0, np.interp(places, np.arange(len(depths)), depths), depths[upper:]]


def forward_lines(
    model: list[np.ndarray], points: np.ndarray, sizes: np.ndarray, reach: float
) -> list[np.ndarray]:
    """The model's lines, refined to `sizes` at the electrodes and padded out by `reach`."""
    # In three dimensions a line for each of many scattered electrodes costs too much.
    closest = (0.1 if len(model) == 2 else 0.4) * sizes
    result = []
    for axis, (lines, x) in enumerate(zip(model, points.T, strict=True)):
        for position, least in zip(x, closest, strict=True):
            if abs(lines - position).min() > least:
                lines = np.insert(lines, np.searchsorted(lines, position), position)
        if axis < len(model) - 1:
            size = _size(x, sizes, _FORWARD_GROWTH, plateau=2 * sizes)
        else:
            size = _size(x, np.where(x < sizes, _TOP * sizes, sizes), _FORWARD_GROWTH)
        lines = _fill(lines, size, slack=0.25)
        after = lines[-1] + _padding(lines[-1] - lines[-2], reach)
        before = lines[0] - _padding(lines[1] - lines[0], reach)[::-1]
        result.append(np.r_[before if axis < len(model) - 1 else [], lines, after])
    return result


def _size(
    x: np.ndarray, sizes: np.ndarray | float, growth: float, plateau: np.ndarray | float = 0.0
) -> Size:
    """The wanted cell size: `sizes` within `plateau` of `x`, and growing with distance."""

    def size(positions: np.ndarray) -> np.ndarray:
        beyond = np.maximum(abs(positions[:, None] - x) - plateau, 0.0)
        return (sizes + growth * beyond).min(axis=1)

    return size


def _thin(anchors: np.ndarray, least: float) -> np.ndarray:
    """The two ends, and between them those anchors that are at least `least` apart."""
    kept = [anchors[0]]
    for anchor in anchors[1:-1]:
        if min(anchor - kept[-1], anchors[-1] - anchor) >= least:
            kept.append(anchor)
    return np.array([*kept, anchors[-1]])


def _fill(anchors: np.ndarray, size: Size, slack: float) -> np.ndarray:
    """Divide each interval into cells of the wanted size, rounding down by `slack` of a cell."""
    lines = [anchors[:1]]
    # The samples crowd toward both ends, where the cells are smallest.
    samples = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
    total = 0
    for start, end in zip(anchors[:-1], anchors[1:], strict=True):
        x = start + (end - start) * samples
        cells = np.r_[0.0, np.cumsum(np.diff(x) / size((x[1:] + x[:-1]) / 2))]
        count = max(int(np.ceil(cells[-1] - slack)), 1)
        total += count
        if total > _MOST_LINES:
            raise ValueError(
                f"The mesh would need more than {_MOST_LINES} cells along one axis. "
                "Check the electrode positions, or choose a larger cell_size."
            )
        lines += [np.interp(np.arange(1, count) * cells[-1] / count, cells, x), np.array([end])]
    return np.concatenate(lines)


def _padding(width: float, reach: float) -> np.ndarray:
    """Distances of lines that spread out from a cell of `width` until they pass `reach`."""
    count = np.log1p(reach / width * (1 - 1 / _PADDING_FACTOR)) / np.log(_PADDING_FACTOR)
    return np.cumsum(width * _PADDING_FACTOR ** np.arange(1, np.ceil(count) + 1))
