"""SimPEG's smallness and smoothness terms, with a measure in place of the square."""

from functools import cached_property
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

from .._checks import listed
from .._penalty import MeasuredTerm
from ..measures import Measure
from .differences import cell_gradient, distances, is_tree, widths
from .interfaces import Interfaces

# With no directive to look at the model, a threshold left out is this, in the model's units.
_UNATTENDED_THRESHOLD = 1e-2


class ModelTerm(MeasuredTerm, BaseRegularization):
    """The term Σ w ρ(x), where x is ``f_m(m)`` and w the square of the diagonal of ``W``."""

    _order = 0  # of the spatial derivative in x
    _squared: tuple[Any, np.ndarray] | None = None
    interfaces: Interfaces | None = None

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
        forget_operators(self)

    def _ties(self, gradient: Any) -> np.ndarray:
        """For each row of a gradient, the share of its jump that the interfaces leave."""
        if not self.interfaces:
            return np.ones(gradient.shape[0])
        return self.interfaces.ties(self.regularization_mesh, gradient)

    def _tied(self, gradient: Any) -> Any:
        return sp.diags(self._ties(gradient)) @ gradient if self.interfaces else gradient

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
    #: Whether a term of the total gradient holds this axis instead.
    absorbed = False

    @property
    def _multiplier_pair(self) -> str:
        return "_alpha_absorbed" if self.absorbed else f"alpha_{self.orientation}"

    @cached_property
    def _stretch(self) -> np.ndarray:
        """A factor on each face of a tree mesh that makes weight × gradient = area × jump.

        SimPEG's product is 40 % too large where cells of two sizes meet. The weight is divided
        by the square of the factor, so a sum of squares stays SimPEG's.
        """
        mesh = self.regularization_mesh
        gradient = cell_gradient(mesh, self.orientation)
        touching = abs(gradient.sign())
        inverse_area = touching.multiply(widths(mesh, self.orientation) / mesh.vol)
        volume = getattr(mesh, f"aveCC2F{self.orientation}") @ mesh.vol
        stretch = volume * _row_max(gradient) * _row_max(inverse_area)
        return np.where(stretch > 0, stretch, 1.0)

    @cached_property
    def cell_gradient(self) -> Any:
        """The derivative along this term's axis, from cells to faces."""
        mesh = self.regularization_mesh
        gradient = self._tied(cell_gradient(mesh, self.orientation))
        return sp.diags(self._stretch) @ gradient if is_tree(mesh) else gradient

    @cached_property
    def _cell_distances(self) -> np.ndarray:
        return distances(self.cell_gradient)

    @property
    def W(self) -> Any:
        """The root of the weights, on faces."""
        if self._W is None and is_tree(self.regularization_mesh):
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
        return self._tied(cell_gradient(self.regularization_mesh, self.orientation))

    @cached_property
    def _operator(self) -> Any:
        return self.cell_gradient.T.tocsr() @ self.cell_gradient

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._operator, m)


def forget_operators(term: ModelTerm) -> None:
    """Tell a term that the active cells, or the shares of the interfaces, have changed."""
    for name in list(vars(term)):
        if isinstance(getattr(type(term), name, None), cached_property):
            delattr(term, name)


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


def _row_max(matrix: Any) -> np.ndarray:
    return matrix.tocsr().max(axis=1).toarray().ravel()
