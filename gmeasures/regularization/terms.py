"""SimPEG's smallness and smoothness terms, with a measure in place of the square."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg import maps
from simpeg.regularization import (
    BaseRegularization,
    Smallness,
    SmoothnessFirstOrder,
    SmoothnessSecondOrder,
)
from simpeg.utils.mat_utils import coterminal

from .._checks import listed
from .._penalty import MeasuredTerm
from .._simpeg import mesh_type
from ..measures import Measure

# With no directive to look at the model, a threshold left out is this, in the model's units.
_UNATTENDED_THRESHOLD = 1e-2


class ModelTerm(MeasuredTerm, BaseRegularization):
    """The term Σ w ρ(x), where x is ``f_m(m)`` and w the square of the diagonal of ``W``."""

    _order = 0  # of the spatial derivative in x
    _squared: tuple[Any, np.ndarray] | None = None

    def __init__(self, mesh: Any, measure: Measure, **kwargs: Any) -> None:
        super().__init__(mesh, **kwargs)
        self.measure = measure

    def __call__(self, m: np.ndarray) -> float:
        """Return the value of the term."""
        return self._penalty()(self.f_m(m))

    def deriv(self, m: np.ndarray) -> np.ndarray:
        """Return the gradient of the term."""
        x = self.f_m(m)
        return self.f_m_deriv(m).T @ (self._reweighting(m, x) * x)

    def deriv2(self, m: np.ndarray, v: np.ndarray | None = None) -> Any:
        """Return the IRLS curvature Bᵀ R B at ``m``, or its product with ``v``."""
        operator, weights = self.f_m_deriv(m), self._reweighting(m)
        if v is None:
            operator = sp.csr_matrix(operator)
            entries = operator.data * np.repeat(weights, np.diff(operator.indptr))
            weighted = sp.csr_matrix((entries, operator.indices, operator.indptr), operator.shape)
            return operator.T.tocsr() @ weighted
        return operator.T @ (weights * (operator @ v))

    def _reweighting(self, m: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """The diagonal of R at ``m``. ``x`` is ``f_m(m)``, if that is at hand."""
        if self._least_squares:
            return self._penalty().spread(np.array(2.0))
        return self._penalty().reweighting(self.f_m(m) if x is None else x)

    @property
    def active_cells(self) -> Any:
        """Which cells of the mesh the model covers."""
        return self.regularization_mesh.active_cells

    @active_cells.setter
    def active_cells(self, values: Any) -> None:
        BaseRegularization.active_cells.fset(self, values)
        for name in list(vars(self)):  # the operators belong to the cells that were active
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)

    @property
    def _unit(self) -> float:
        return self.regularization_mesh.base_length**self._order

    def _unattended(self) -> Measure:
        if self.measure.automatic:
            return self.measure.with_threshold(_UNATTENDED_THRESHOLD / self._unit)
        return super()._unattended()

    def _weighting(self) -> tuple[np.ndarray, Any]:
        if self._squared is None or self._squared[0] is not self.W:
            self._squared = self.W, self.W.diagonal() ** 2
        return self._squared[1], None

    def set_weights(self, **weights: np.ndarray) -> None:
        """Add or replace named weights, which stand outside the measure."""
        arrays = {key: _checked_weights(key, values) for key, values in weights.items()}
        # SimPEG builds the operators on faces just to check a shape, even for a term not in use.
        on_cells = {k: a for k, a in arrays.items() if a.shape == (self.regularization_mesh.nC,)}
        super().set_weights(**{k: a for k, a in arrays.items() if k not in on_cells})
        self._weights.update(on_cells)

    def _through_mapping(self, operator: Any, m: np.ndarray) -> Any:
        """Chain an operator on cells with the mapping's derivative, unless that is the identity."""
        if type(self.mapping) is maps.IdentityMap:
            return operator
        deriv = self.mapping.deriv(m)  # a mere factor for a chain of identities of no fixed size
        return operator @ deriv if np.ndim(deriv) == 2 else deriv * operator


class GeneralSmallness(ModelTerm, Smallness):
    """A measure of m − m_ref."""

    @cached_property
    def _identity(self) -> Any:
        return sp.identity(self.regularization_mesh.nC, format="csr")

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._identity, m)


class GeneralFirstOrder(ModelTerm, SmoothnessFirstOrder):
    """A measure of one component of the gradient."""

    _order = 1

    @property
    def _multiplier_pair(self) -> str:
        siblings = getattr(self.parent, "objfcts", ())
        absorbed = any(isinstance(term, TotalGradient) for term in siblings)
        return "_alpha_absorbed" if absorbed else f"alpha_{self.orientation}"

    @cached_property
    def _stretch(self) -> np.ndarray:
        """A factor on each face of a tree mesh that makes weight × gradient = area × jump.

        SimPEG's product is 40 % too large where cells of two sizes meet. The weight is divided
        by the square of the factor, so a sum of squares stays SimPEG's.
        """
        mesh = self.regularization_mesh
        gradient = _cell_gradient(mesh, self.orientation)
        touching = abs(gradient.sign())
        inverse_area = touching.multiply(_widths(mesh, self.orientation) / mesh.vol)
        volume = getattr(mesh, f"aveCC2F{self.orientation}") @ mesh.vol
        stretch = volume * _row_max(gradient) * _row_max(inverse_area)
        return np.where(stretch > 0, stretch, 1.0)

    @cached_property
    def cell_gradient(self) -> Any:
        """The derivative along this term's axis, from cells to faces."""
        gradient = _cell_gradient(self.regularization_mesh, self.orientation)
        return sp.diags(self._stretch) @ gradient if _is_tree(self) else gradient

    @cached_property
    def _cell_distances(self) -> np.ndarray:
        return _distances(self.cell_gradient)

    @property
    def W(self) -> Any:
        """The root of the weights, on faces."""
        if self._W is None and _is_tree(self):
            self._W: Any = sp.diags(super().W.diagonal() / self._stretch, format="csr")
        return super().W

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self.cell_gradient, m)


class GeneralSecondOrder(ModelTerm, SmoothnessSecondOrder):
    """A measure of the second derivative along one axis."""

    _order = 2

    @cached_property
    def cell_gradient(self) -> Any:
        """The derivative along this term's axis, from cells to faces."""
        return _cell_gradient(self.regularization_mesh, self.orientation)

    @cached_property
    def _operator(self) -> Any:
        return self.cell_gradient.T.tocsr() @ self.cell_gradient

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._operator, m)


class TotalGradient(ModelTerm, SmoothnessFirstOrder):
    """A measure of the length of the gradient, which favours no direction.

    A cell has a gradient at each corner, made of the faces that meet there. Averaging the faces
    first would make a blurred step cheaper than a sharp one.
    """

    _order = 1
    _multiplier_pair = "_alpha_total"
    reference_model_in_smooth = False
    # It is a SmoothnessFirstOrder for SimPEG's directives to find, but its weights lie on cells.
    W = BaseRegularization.W

    @property
    def _weights_shapes(self) -> list[tuple[int]]:
        return [(self.regularization_mesh.nC,)]

    @cached_property
    def _gradients(self) -> dict[str, Any]:
        mesh, gradients = self.regularization_mesh, {}
        for axis in "xyz"[: mesh.dim]:
            gradient = _cell_gradient(mesh, axis)
            if _is_tree(self):
                distance = abs(gradient.sign()) @ _widths(mesh, axis) / 2
                gradient = sp.diags(1 / np.where(distance > 0, distance, 1)) @ gradient.sign()
            if gradient.nnz:
                gradients[axis] = gradient
        return gradients or {"x": sp.csr_matrix((1, mesh.nC))}  # no two cells touch

    @cached_property
    def _corners(self) -> Any:
        """For each corner of each cell, the share of each face in its squared gradient."""
        sides = []
        for gradient in self._gradients.values():
            faces = [(gradient > 0).T.astype(float), (gradient < 0).T.astype(float)]
            sides.append([sp.diags(1 / np.maximum(f.getnnz(axis=1), 1)) @ f for f in faces])
        return sp.vstack([sp.hstack(corner) for corner in product(*sides)], format="csr")

    @cached_property
    def _latest(self) -> dict[tuple[float, ...], Any]:
        return {}

    @property
    def _operator(self) -> Any:
        """The components of the gradient, each times the root of its share of the largest α."""
        alphas = axis_alphas(self.parent)
        shares = tuple(alphas[axis] / (max(alphas.values()) or 1.0) for axis in self._gradients)
        if shares not in self._latest:
            parts = [s**0.5 * g for s, g in zip(shares, self._gradients.values(), strict=True)]
            self._latest = {shares: sp.vstack(parts, format="csr")}
        return self._latest[shares]

    def f_m(self, m: np.ndarray) -> np.ndarray:
        cells = self.mapping * m
        if self.reference_model_in_smooth and self.reference_model is not None:
            cells = cells - self.mapping * self.reference_model
        if (self.units or "").lower() == "radian":
            return coterminal(self._operator.sign() @ cells) / _distances(self._operator)
        return self._operator @ cells

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._operator, m)

    def _weighting(self) -> tuple[np.ndarray, Any]:
        corners = 2 ** len(self._gradients)
        return np.tile(super()._weighting()[0] / corners, corners), self._corners


def axis_alphas(reg: Any) -> dict[str, float]:
    """The α of the first derivative along each axis of a regularization's mesh."""
    return {axis: getattr(reg, f"alpha_{axis}") for axis in "xyz"[: reg.regularization_mesh.dim]}


def _checked_weights(key: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"weights[{key!r}] must be an array of numbers.") from None
    if not (good := (array >= 0) & (array < np.inf)).all():
        raise ValueError(
            f"weights[{key!r}] must be finite and not negative, but is not at index "
            f"{listed(~good)}."
        )
    return array


def _cell_gradient(mesh: Any, axis: str) -> Any:
    """SimPEG's derivative from cells to faces, or its like on a cylinder, where it has none."""
    if mesh_type(mesh.mesh) == "TENSOR" and mesh.active_cells is None:
        return getattr(mesh.mesh, f"cell_gradient_{axis}")  # without products with the identity
    if mesh_type(mesh.mesh) != "CYL":
        return getattr(mesh, f"cell_gradient_{axis}")
    if axis == "y" and mesh.mesh.is_symmetric:
        return sp.csr_matrix((0, mesh.nC))
    outflow = getattr(mesh.mesh, f"face_{axis}_divergence").sign()
    jump = -getattr(mesh, f"Paf{axis}").T @ outflow.T @ mesh.Pac
    widths = _widths(mesh, axis)
    if axis == "y":
        widths = widths * (mesh.Pac.T @ mesh.mesh.cell_centers[:, 0])
    interior = jump.getnnz(axis=1) == 2
    return sp.csr_matrix(sp.diags(2 * interior / (abs(jump) @ widths)) @ jump)


def _distances(gradient: Any) -> np.ndarray:
    """The length that each row of a gradient divides its jump by; 1 for an empty row."""
    twice = abs(gradient) @ np.ones(gradient.shape[1])
    return 2 / np.where(twice > 0, twice, 2)


def _is_tree(term: ModelTerm) -> bool:
    return mesh_type(term.regularization_mesh.mesh) == "TREE"


def _widths(mesh: Any, axis: str) -> np.ndarray:
    return mesh.Pac.T @ mesh.mesh.h_gridded[:, "xyz".index(axis)]


def _row_max(matrix: Any) -> np.ndarray:
    return matrix.tocsr().max(axis=1).toarray().ravel()
