"""The weighted sensitivities A = W J: stored where that is safe, as products otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from simpeg.simulation import LinearSimulation

from .. import _simpeg
from .objective import Objective

# Up to this many products cost less than the iterations that a stored matrix then saves.
_FEW_PRODUCTS = 200
# So many entries of a stored matrix are copied at a time: few enough to stay in the cache.
_BLOCK = 200_000
# With so many cells for each datum, every datum has some to itself, and the spectrum of A falls
# slowly. A sketch then takes a step of the power method, or much signal would lie outside it.
_MANY_CELLS = 10
_QR_BLOCK = 64  # columns
_WELL_CONDITIONED = 1e6  # in the 1-norm; columns then come out orthonormal to about 1e-8
_ROUNDING = 1e-9  # of the largest sensitivity


@dataclass(frozen=True)
class Sketch:
    """A ≈ basis @ rows. The basis has orthonormal columns; None stands for the identity."""

    basis: np.ndarray | None
    rows: np.ndarray

    @cached_property
    def coarse_basis(self) -> np.ndarray:
        """The basis by rows, in single precision if it is long."""
        assert self.basis is not None
        return np.ascontiguousarray(self.basis, np.float32 if len(self.basis) > 5000 else float)

    @cached_property
    def squared_norms(self) -> np.ndarray:
        """The squared length of each column."""
        return np.einsum("ij,ij->j", self.rows, self.rows)


class Sensitivity:
    """A at one model, for all data sets. Products take a vector, or one in each column."""

    def __init__(self, objective: Objective, model: np.ndarray, budget: float) -> None:
        self.objective, self.model, self._budget = objective, model, budget
        self.shape = objective.used.size, model.size
        self._fits = 8 * self.shape[0] * self.shape[1] <= budget
        self._stored: list[_Stored | None] = []
        for index in range(len(objective.sets)):
            self._stored.append(None if index in objective.doubted else self._ask(index))
            if self._stored[-1] is None:
                objective.doubted.add(index)
        self._few = 0 if self.is_stored else _FEW_PRODUCTS
        self._sketches: dict[int, Sketch] = {}
        self._basis, self._columns = np.empty((self.shape[0], 0)), np.empty((self.shape[1], 0))
        self._random = np.random.default_rng(0)

    def times(self, v: np.ndarray) -> np.ndarray:
        """Return A v."""
        return np.concatenate(
            [
                stored.times(v) if stored else self._each(self.objective.times, index, v)
                for index, stored in enumerate(self._stored)
            ]
        )

    def transpose_times(self, y: np.ndarray) -> Any:
        """Return Aᵀ y."""
        total = None
        for part in self._transposes_times(y):
            total = part if total is None else np.add(total, part, out=total)
        return total

    def _transposes_times(self, y: np.ndarray) -> Iterator[np.ndarray]:
        for index, (stored, rows) in enumerate(zip(self._stored, self.objective.sets, strict=True)):
            if stored:
                yield stored.transpose_times(y[rows])
            else:
                yield self._each(self.objective.transpose_times, index, y[rows])

    @cached_property
    def seen(self) -> np.ndarray:
        """For each data set, whether its data depend on each unknown."""
        probe = np.random.default_rng(0).standard_normal(self.shape[0])
        sizes = np.abs(list(self._transposes_times(probe)))
        return sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)

    def _each(self, product: Any, index: int, vectors: np.ndarray) -> np.ndarray:
        if vectors.ndim == 1:
            return np.array(product(index, self.model, vectors), dtype=float)
        return np.array([product(index, self.model, v.copy()) for v in vectors.T], dtype=float).T

    @property
    def is_stored(self) -> bool:
        """Whether products need no simulation."""
        return all(self._stored)

    @property
    def highest_rank(self) -> int:
        return highest_rank(self._budget, self.shape)

    def sketch(self, rank: int) -> Sketch:
        """Return the part of A that matters most, or all of A if that costs little more."""
        key = 0 if self.is_whole(rank) else rank
        if key not in self._sketches:
            sketch = self._whole() if key == 0 else self._leading(rank)
            # A run needs two at most: one for its steps, and a finer one to judge the data.
            self._sketches = dict([*self._sketches.items(), (key, sketch)][-2:])
        return self._sketches[key]

    def is_whole(self, rank: int) -> bool:
        """Whether the sketch of this rank leaves nothing out."""
        return min(self.shape) <= min(max(1.3 * rank, self._few), self.highest_rank)

    def _whole(self) -> Sketch:
        n_data, n_model = self.shape
        if n_data <= n_model:
            sketch = Sketch(None, self.transpose_times(np.eye(n_data)).T)
        else:
            sketch = Sketch(*linalg.qr(self.times(np.eye(n_model)), mode="economic"))
        if not self.is_stored:  # from here on, products need no simulation
            matrix = sketch.rows if sketch.basis is None else sketch.basis @ sketch.rows
            self._stored = [_Stored(None, matrix[rows], None) for rows in self.objective.sets]
        return sketch

    def _leading(self, rank: int) -> Sketch:
        """A random sketch. It is the first part of any finer one, so none is computed twice."""
        if (have := self._basis.shape[1]) < rank:
            self._sketches = {}  # frees their memory
            more = self._beyond_basis(self.times(self._probes(rank - have)))
            self._basis = np.hstack([self._basis, more])
            columns = self.transpose_times(more)
            self._columns = np.hstack([self._columns, columns]) if have else columns
        # The solvers take the rows cell by cell.
        return Sketch(self._basis[:, :rank], np.ascontiguousarray(self._columns[:, :rank]).T)

    def _probes(self, count: int) -> np.ndarray:
        """Random models, in columns."""
        if not self.is_stored:
            return self._random.standard_normal((count, self.shape[1]), dtype=np.float32).T
        # Weak columns count for more, as in a regularization that suits the problem.
        norms = self.column_norms()
        norms = np.maximum(norms / norms.max(), 1e-6)[:, None]
        if self.shape[1] < _MANY_CELLS * self.shape[0]:
            probes = self._random.standard_normal((count, self.shape[1]), dtype=np.float32).T
            return probes * (norms**-0.5).astype(np.float32)
        data = self._beyond_basis(self._random.standard_normal((count, self.shape[0])).T)
        probes = self.transpose_times(data)
        probes /= np.maximum(norms, 1e-4) ** 2
        return probes

    def _beyond_basis(self, vectors: np.ndarray) -> np.ndarray:
        """Orthonormal columns for the part of these that the sketch lacks."""
        for _ in range(2 if self._basis.size else 1):  # twice, for what is left may be all rounding
            if self._basis.size:
                vectors -= self._basis @ (self._basis.T @ vectors)
            vectors = _orthonormal(vectors)
        return vectors

    def column_norms(self) -> np.ndarray:
        """The length of each column of A; estimated from 32 products unless A is stored."""
        if not self.is_stored and self.is_whole(0):
            self.sketch(0)  # which stores A, as the first solve would
        if self.is_stored:
            return np.sqrt(sum(stored.squared_norms for stored in self._stored if stored))
        count, rng = min(32, self.shape[0]), np.random.default_rng(0)
        total = np.zeros(self.shape[1])
        for first in range(count):  # each datum joins one product, with a random sign
            signs = np.zeros(self.shape[0])
            signs[first::count] = rng.choice([-1.0, 1.0], signs[first::count].size)
            total += self.transpose_times(signs) ** 2
        return np.sqrt(total)

    def _ask(self, index: int) -> "_Stored | None":
        """Return the simulation's own matrix, if it has one that agrees with its ``Jvec``."""
        misfit, point = self.objective.misfits[index], self.objective.at(self.model)
        simulation, left, chain = misfit.simulation, self.objective.weightings[index], None
        if self.objective.by_ratio is not None:
            left = sp.diags(point.gains[self.objective.sets[index]]) @ left
        try:
            if _holds_matrix(simulation):  # its getJ would copy G, in double precision
                rays = hasattr(simulation, "slownessDeriv")  # straight rays have no G
                matrix = sp.csr_array(simulation.A) if rays else simulation.G
                chain = _map_derivative(simulation)
                if _simpeg.is_amplitude(simulation):
                    left = left @ _simpeg.amplitude_derivative(simulation)
            elif self._fits:
                matrix = simulation.getJ(point.model, f=point.fields[index])
            else:
                return None
            if not (isinstance(matrix, np.ndarray) or sp.issparse(matrix)):
                return None
            probes = np.random.default_rng(0).standard_normal((2, self.model.size))
            stored = _Stored(left, matrix if sp.issparse(matrix) else np.asarray(matrix), chain)
            claimed = stored.times(probes[0])
        except Exception:  # SimPEG's simulations have many ways to say that they have no J
            return None
        if not np.isfinite(claimed).all():
            raise FloatingPointError("the sensitivities are NaN or infinite")
        if index in self.objective.trusted:
            return stored
        true = self.objective.times(index, self.model, probes[0])
        if _agree(claimed, true):
            self.objective.trusted.add(index)
            return stored
        if claimed.shape != true.shape:
            return None
        # The J of induced polarization lacks a factor on each row.
        factors = np.divide(true, claimed, out=np.ones_like(true), where=claimed != 0)
        stored = _Stored(sp.diags(factors) @ left, stored.matrix, chain)
        true = self.objective.times(index, self.model, probes[1])
        return stored if _agree(stored.times(probes[1]), true) else None


@dataclass(frozen=True)
class _Stored:
    """The product left @ matrix @ right, which is never formed. None is the identity."""

    left: Any
    matrix: Any
    right: Any

    def times(self, v: np.ndarray) -> np.ndarray:
        product = _multiply(self.matrix, v if self.right is None else self.right @ v)
        return product if self.left is None else self.left @ product

    def transpose_times(self, y: np.ndarray) -> np.ndarray:
        product = _multiply(self.matrix.T, y if self.left is None else self.left.T @ y)
        return product if self.right is None else self.right.T @ product

    @cached_property
    def squared_norms(self) -> np.ndarray:
        """The squared length of each column of the product."""
        n_rows, n_columns = self.matrix.shape
        left = sp.csr_array(sp.identity(n_rows) if self.left is None else self.left)
        # A factor that only picks and scales can be applied to the squares. One that adds rows
        # or columns, as a map from layers to cells does, must be multiplied out.
        if np.diff(left.indptr).max() <= 1:
            weights, left = left.power(2).sum(0), None
        else:
            weights = np.ones(left.shape[0])
        adds = self.right is not None and np.bincount(self.right.indices, minlength=1).max() > 1
        norms = np.zeros(self.right.shape[1] if adds else n_columns)
        sparse = sp.issparse(self.matrix)
        matrix = sp.csr_array(self.matrix) if sparse else self.matrix
        step = weights.size if sparse else max(1, _BLOCK // n_columns)
        for first in range(0, weights.size, step):
            rows = slice(first, first + step)
            if left is None:
                block = matrix[rows]
            else:
                needed = np.unique(left[rows].indices)
                block = left[rows][:, needed] @ matrix[needed]
            block = block @ self.right if adds else block
            squares = block.power(2) if sparse else np.square(block, dtype=float)
            norms += weights[rows] @ squares
        return norms if adds or self.right is None else self.right.power(2).T @ norms


def highest_rank(budget: float, shape: tuple[int, int]) -> int:
    """The rank of the largest sketch that a budget allows, working copies included."""
    return int(np.clip(budget / (20 * sum(shape)), 8, 2500))


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """The Q of a thin QR. Cholesky's way takes only products, but squares the condition."""
    upper, failed = linalg.lapack.dpotrf(vectors.T @ vectors)
    if not failed:
        inverse = linalg.lapack.dtrtri(upper)[0]
        if np.linalg.norm(upper, 1) * np.linalg.norm(inverse, 1) < _WELL_CONDITIONED:
            return vectors @ inverse
    count = min(vectors.shape)
    reflectors, blocks, _ = linalg.lapack.dgeqrt(min(count, _QR_BLOCK), vectors)
    identity = np.eye(len(vectors), count, order="F")
    return linalg.lapack.dgemqrt(reflectors[:, :count], blocks, identity, overwrite_c=1)[0]


def _multiply(matrix: Any, v: np.ndarray) -> np.ndarray:
    """Multiply in the precision of the matrix, for NumPy would copy a float32 one."""
    if matrix.dtype != np.float32:
        return np.asarray(matrix @ v, dtype=float)
    size = float(max(v.max(), -v.min())) or 1.0
    product = (matrix @ (v / size).astype(np.float32, copy=False)).astype(float)
    product *= size
    return product


def _holds_matrix(simulation: Any) -> bool:
    plain = isinstance(simulation, LinearSimulation)
    return plain and getattr(simulation, "store_sensitivities", "") != "forward_only"


def _map_derivative(simulation: Any) -> Any:
    """The derivative of the property that G multiplies; None if that is the model itself."""
    names = "rhoDeriv", "chiDeriv", "slownessDeriv", "model_deriv"
    derivative = getattr(simulation, next(name for name in names if hasattr(simulation, name)))
    if not sp.issparse(derivative):
        return None
    plain = derivative.shape == (derivative.nnz,) * 2 and (derivative.diagonal() == 1).all()
    return None if plain else sp.csr_array(derivative)


def _agree(claimed: np.ndarray, true: np.ndarray) -> bool:
    error = np.linalg.norm(claimed - true) if claimed.shape == true.shape else np.inf
    return bool(error <= 1e-3 * np.linalg.norm(true))
