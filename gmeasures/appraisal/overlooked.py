"""Structure that the regularization may have overlooked, as smooth random fields.

A prior on differences between neighbours is rough from cell to cell, and learns its strength where
the data see well. The errors of a blocky model are of another kind: whole bodies have the wrong
outline or contrast, and what the data do not see is missing. These fields stand for that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import fft, linalg, ndimage

# Lengths are shares of the mesh, counted in cells, so that they grow where the cells do.
_NEAR_LENGTHS = np.geomspace(0.03, 0.3, 4)
_FAR_LENGTHS = np.geomspace(0.08, 0.5, 3)
_WINDOW = 0.08  # the surroundings of a cell
_LONGEST_AXIS = 5  # a longer mesh than this many times its depth has more bodies, not longer ones
# Standard deviations, everywhere and where the data resolve nothing: as shares of the model's own
# in a cell's surroundings, and as shares of the spread of the ground at large.
_NEAR, _NEAR_UNSEEN = 0.35, 1.5
_EVERYWHERE, _UNSEEN = 0.45, 1.1
_ON_A_BOUND = 0.1  # the share of the latter that is left where the model rests on a bound
_PEAK = 1.5  # the contrast over that of the bodies found, which come out too weak
_SPREAD = 2.6  # the spread of the ground over the scatter of the model, for the same reason
_EDGE = 0.45  # of a jump, in the cells beside it: a boundary may be a cell off
_NOTICED = 3.0  # a field that moves the data by fewer deviations than this could be there anyway
_NODES_PER_CELL = 4  # at most, in the grid that carries the fields


@dataclass(frozen=True)
class Region:
    """The parameters of one physical property, and where they lie."""

    parameters: np.ndarray
    centers: np.ndarray
    #: The change that multiplies the property by e if the parameter is a logarithm; otherwise 0.
    e_fold: float
    #: If the parameters are one component of a vector, those of all its components, in rows.
    vector: np.ndarray | None = None

    def values(self, model: np.ndarray) -> np.ndarray:
        """The model here. Components all get their root mean square, which has no axes."""
        if self.vector is None:
            return model[self.parameters]
        return np.sqrt(np.mean(model[self.vector] ** 2, axis=0))

    def clearance(self, model: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The distance to the nearer limit of a step. A length has one of its own, at zero."""
        room = np.minimum(-lower, upper)[self.parameters]
        return room if self.vector is None else np.minimum(room, self.values(model))

    @cached_property
    def _grid(self) -> tuple[tuple[int, ...], np.ndarray]:
        """The shape of a grid in which the cells are evenly spaced, and the node of each."""
        ranks = [np.unique(x.round(8), return_inverse=True)[1] for x in self.centers.T]
        counts = np.array([rank.max() + 1 for rank in ranks])
        excess = max(counts.prod(dtype=float) / (_NODES_PER_CELL * len(self.centers)), 1)
        shape = np.ceil(counts / excess ** (1 / len(counts))).astype(int)
        places = [rank * n // count for rank, n, count in zip(ranks, shape, counts, strict=True)]
        return tuple(shape), np.ravel_multi_index(places, shape)

    @property
    def _extents(self) -> np.ndarray:
        shape = np.array(self._grid[0])
        return np.minimum(shape, _LONGEST_AXIS * shape[shape > 2].min(initial=shape.max()))

    def _gaussian(self, length: float) -> np.ndarray:
        """The cosine transform of a Gaussian window of this length."""
        axes = zip(self._grid[0], self._extents, strict=True)
        waves = np.ix_(*(np.pi * np.arange(n) / n * length * extent for n, extent in axes))
        return np.exp(-sum(k**2 for k in waves) / 2)

    def spectrum(self, lengths: np.ndarray) -> np.ndarray:
        """The power of a field of unit variance, with equal shares at these lengths."""
        powers = [self._gaussian(length) for length in lengths]
        return np.mean([power / power.mean() for power in powers], axis=0)

    def filter(self, columns: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Multiply by the covariance that has this spectrum."""
        grid = (self._to_nodes @ columns).reshape(*spectrum.shape, -1)
        waves = fft.dctn(grid, axes=range(spectrum.ndim), norm="ortho")
        return self.synthesize(waves * spectrum[..., None])

    @cached_property
    def _to_nodes(self) -> sp.csr_array:
        shape, nodes = self._grid
        return sp.eye_array(np.prod(shape), format="csr")[:, nodes]

    def synthesize(self, waves: np.ndarray) -> np.ndarray:
        """The values in the cells of some cosine series, which lie along the last axis."""
        grid = fft.idctn(waves, axes=range(waves.ndim - 1), norm="ortho")
        return grid.reshape(-1, waves.shape[-1])[self._grid[1]]

    def around(self, values: np.ndarray) -> np.ndarray:
        """The mean over the surroundings of each cell."""
        sums = self.filter(np.c_[values, np.ones(values.size)], self._gaussian(_WINDOW))
        return sums[:, 0] / sums[:, 1]

    def variation(self, model: np.ndarray) -> np.ndarray:
        """The standard deviation of a model in the surroundings of each cell."""
        values = self.values(model) - np.median(self.values(model))
        return np.sqrt(np.maximum(self.around(values**2) - self.around(values) ** 2, 0))

    def jumps(self, model: np.ndarray) -> np.ndarray:
        """The range of a model over each cell and those that touch it."""
        (shape, nodes), total = self._grid, np.zeros(self.parameters.size)
        cross = ndimage.generate_binary_structure(len(shape), 1)
        for values in self.values(model), -self.values(model):
            grid = np.full(shape, values.min())
            np.maximum.at(grid.ravel(), nodes, values)
            total += ndimage.maximum_filter(grid, footprint=cross).ravel()[nodes]
        return total

    @property
    def neighbours(self) -> float:
        """The number of cells in those surroundings."""
        window = self._gaussian(_WINDOW)
        return len(self.centers) / window.sum()


@dataclass(frozen=True)
class Field:
    """A stationary random field, times a standard deviation for each cell."""

    region: Region
    spectrum: np.ndarray
    deviation: np.ndarray


@dataclass(frozen=True)
class Overlooked:
    """The sum of some fields."""

    fields: list[Field]
    #: The number of parameters, of which some may lie in no field.
    size: int

    @classmethod
    def of(
        cls,
        regions: list[Region],
        model: np.ndarray,
        rows: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> "Overlooked":
        """The fields for a model. ``rows`` is A, and a step lies between the two limits."""
        fields = []
        for region in regions:
            local, size = region.variation(model), contrast(region, model, rows)
            unseen = np.exp(-_freedom(region, rows[:, region.parameters], size))
            far = _spread(region, model, rows) * np.hypot(_EVERYWHERE, _UNSEEN * unseen)
            # Where the model rests on a bound, the data have pushed it there.
            clear = np.minimum(region.clearance(model, lower, upper), size)
            far *= np.clip(region.around(clear) / size + _ON_A_BOUND, _ON_A_BOUND, 1)
            widest = (upper - lower) / np.sqrt(12)
            near = np.hypot(
                np.hypot(_NEAR, _NEAR_UNSEEN * unseen) * local, _EDGE * region.jumps(model)
            )
            for lengths, deviation in (_NEAR_LENGTHS, near), (_FAR_LENGTHS, far):
                deviation = np.minimum(deviation, widest[region.parameters])
                fields.append(Field(region, region.spectrum(lengths), deviation[:, None]))
        return cls(fields, model.size)

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Multiply by the covariance."""
        total = np.zeros(columns.shape)
        for field in self.fields:
            cells, deviation = field.region.parameters, field.deviation
            total[cells] += deviation * field.region.filter(
                deviation * columns[cells], field.spectrum
            )
        return total

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return samples, in columns."""
        total = np.zeros((self.size, count))
        for field in self.fields:
            waves = rng.standard_normal((*field.spectrum.shape, count), dtype=np.float32)
            waves *= np.sqrt(field.spectrum)[..., None]
            total[field.region.parameters] += field.deviation * field.region.synthesize(waves)
        return total


def contrast(region: Region, model: np.ndarray, rows: np.ndarray) -> float:
    """How much a body may differ from its host. It does not vanish when the model is uniform."""
    squares = _squares(region, model)
    peak = np.sqrt(squares @ squares / (squares.sum() or 1.0))
    return region.e_fold or max(_unnoticed(region, rows), float(_PEAK * peak))


def _spread(region: Region, model: np.ndarray, rows: np.ndarray) -> float:
    """How much the ground at large may vary: less than the contrast, if bodies are rare."""
    scatter = float(np.sqrt(_squares(region, model).mean()))
    most = region.e_fold or max(_unnoticed(region, rows), _SPREAD * scatter)
    return min(contrast(region, model, rows), most)


def _squares(region: Region, model: np.ndarray) -> np.ndarray:
    values = region.values(model)
    return (values - np.median(values)) ** 2


def _unnoticed(region: Region, rows: np.ndarray) -> float:
    """The contrast of a body that would hardly show in the data."""
    response = np.sqrt(np.einsum("ij,ij->j", rows, rows)[region.parameters].sum())
    return float(_NOTICED / (response * np.sqrt(region.neighbours))) if response else 1.0


def _freedom(region: Region, rows: np.ndarray, size: float) -> np.ndarray:
    """How many numbers the data determine about a body of this contrast around each cell."""
    gram = rows @ rows.T
    damping = max(1 / (size**2 * region.neighbours), 1e-12 * gram.trace())
    factor = linalg.cholesky(gram + damping * np.eye(len(gram)), lower=True)
    half = linalg.solve_triangular(factor, rows, lower=True)
    return region.neighbours * np.maximum(region.around(np.einsum("ij,ij->j", half, half)), 0)
