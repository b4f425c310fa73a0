"""Several models on one mesh, tied by a measure."""

import numbers
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from simpeg import maps

from .. import _checks
from ..measures import Measure
from .general import GeneralRegularization
from .terms import GeneralFirstOrder, GeneralSecondOrder, GeneralSmallness, ModelTerm
from .total import TotalCurvature, TotalGradient

#: Members at one time or place are taken to be this share of the usual distance apart.
_CLOSEST = 0.01


class StackRegularization(GeneralRegularization):
    """A :class:`GeneralRegularization` of several models on one mesh, laid end to end.

    The members may be the surveys of a time-lapse series, the soundings along a line, or the three
    components of a magnetisation. ``of`` says what the smallness and the gradient terms measure:

    ``"differences"``
        (m[k + 1] − m[k]) / √Δ for each pair of neighbours, where Δ is their distance as a multiple
        of the median distance. The ground is pictured as a random walk, so distant neighbours are
        tied more loosely. The smallness favours a compact change, and the smoothness a sharp one.
    ``"length"``
        The length of the vector that the members make up in each cell, and that of its derivatives.
        Neither depends on the axes of the vector.
    ``"members"``
        Each member by itself, with common thresholds. Add this to the differences, which leave
        free whatever the members have in common.

    Parameters
    ----------
    mesh : discretize.base.BaseMesh or simpeg.regularization.RegularizationMesh
        The mesh of one member.
    members : int or array_like
        Their number; or, in order, the time or the place of each. A place is a row of coordinates.
    smallness, smoothness : Measure, optional
        As for :class:`GeneralRegularization`. A smallness of differences is never made weak.
    of : {"differences", "length", "members"}
    **kwargs
        The keywords of :class:`GeneralRegularization`. ``active_cells`` and ``weights`` are those
        of one member. ``mapping`` gives the whole stack, and ``reference_model`` is a number or a
        whole model. Differences ignore a reference that is the same for all members.

    Examples
    --------
    Two cells, of which one changes by 3 and then by 1:

    >>> import discretize, gmeasures as gm
    >>> mesh, l1 = discretize.TensorMesh([[1.0, 1.0]]), gm.Ekblom(p=1, epsilon=1e-9)
    >>> stack = np.array([[5.0, 0.0], [5.0, 3.0], [5.0, 4.0]])
    >>> round(StackRegularization(mesh, 3, l1, alpha_x=0)(stack.ravel()), 6)
    4.0

    The same as two vectors, of lengths √75 and 5:

    >>> round(StackRegularization(mesh, 3, l1, of="length", alpha_x=0)(stack.ravel()), 2)
    13.66
    """

    def __init__(
        self,
        mesh: Any,
        members: int | ArrayLike,
        smallness: Measure | None = None,
        smoothness: Any = None,
        *,
        of: Literal["differences", "length", "members"] = "differences",
        **kwargs: Any,
    ) -> None:
        _checks.one_of("of", of, ("differences", "length", "members"))
        gaps = relative_gaps(members)
        if of == "differences":
            if not gaps.size:
                raise ValueError("Differences need two members at least.")
            if kwargs.get("alpha_s") is None:
                kwargs["alpha_s"] = 1.0
        if (kwargs.get("units") or "").lower() == "radian":
            raise ValueError("A stack cannot hold angles. Use the components of the vector.")
        mapping, reference = kwargs.pop("mapping", None), kwargs.pop("reference_model", None)
        super().__init__(mesh, smallness, smoothness, **kwargs)
        #: The number of members, and what is measured.
        self.n_members, self.of = gaps.size + 1, of
        mix = differences(gaps) if of == "differences" else sp.identity(self.n_members)
        for term in self.objfcts:
            # Each term keeps its state and stays of its kind, by which the directives know it.
            term.__class__ = _STACKED[type(term)]
            term.mix, term.as_vector = mix, of == "length"
        size = self.n_members * self.regularization_mesh.nC
        self.mapping = maps.IdentityMap(nP=size) if mapping is None else mapping
        if self.mapping.shape[0] != size:
            raise ValueError(
                f"mapping gives {self.mapping.shape[0]} values, but {self.n_members} members of "
                f"{self.regularization_mesh.nC} active cells have {size}."
            )
        if reference is not None:
            filled = np.full(self.nP, reference) if np.ndim(reference) == 0 else reference
            self.reference_model = _checks.vector("reference_model", filled, self.nP)


def relative_gaps(members: int | ArrayLike, name: str = "members") -> np.ndarray:
    """The distance from each member to the next, as a multiple of the median distance."""
    if isinstance(members, numbers.Number):
        return np.ones(_checks.count(name, members) - 1)
    try:
        places = np.array(members, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold a number, or a row of them, for each member.") from None
    if places.ndim not in (1, 2) or not places.size or not np.isfinite(places).all():
        raise ValueError(f"{name} must hold a finite number, or a row of them, for each member.")
    steps = np.diff(places, axis=0)
    if places.ndim == 1 and (steps > 0).any() and (steps < 0).any():
        raise ValueError(f"{name} must be in order, for each member is tied to the next. Sort it.")
    gaps = np.abs(steps) if places.ndim == 1 else np.linalg.norm(steps, axis=1)
    if not gaps.any():
        return np.ones(gaps.size)
    return np.maximum(gaps / np.median(gaps[gaps > 0]), _CLOSEST)


def differences(gaps: np.ndarray) -> Any:
    """The matrix that takes members to the scaled differences of neighbours."""
    scales = gaps**-0.5
    return sp.diags([-scales, scales], [0, 1], shape=(gaps.size, gaps.size + 1), format="csr")


class _Stacked(ModelTerm):
    """A term that acts on each row of ``mix`` @ members, or on the vector of all these rows."""

    mix: Any
    as_vector: bool
    #: The attribute that holds the term's operator on the cells of one member.
    _on_cells = "_operator"

    @cached_property
    def _lifted(self) -> dict[str, tuple[Any, Any]]:
        return {}

    def _lift(self, name: str, single: Any, build: Any) -> Any:
        if name not in self._lifted or self._lifted[name][0] is not single:
            self._lifted[name] = single, sp.csr_matrix(build(single))
        return self._lifted[name][1]

    @property
    def _whole(self) -> Any:
        return self._lift("operator", getattr(self, self._on_cells), lambda b: sp.kron(self.mix, b))

    def f_m(self, m: np.ndarray) -> np.ndarray:
        cells = self.mapping * m
        if self.reference_model is not None and getattr(self, "reference_model_in_smooth", True):
            cells = cells - self.mapping * self.reference_model
        return self._whole @ cells

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._whole, m)

    def _weighting(self) -> tuple[np.ndarray, Any]:
        (weights, groups), rows = super()._weighting(), self.mix.shape[0]

        def lifted(single: Any) -> Any:
            pattern = np.ones((1, rows)) if self.as_vector else sp.identity(rows)
            return sp.kron(pattern, sp.identity(weights.size) if single is None else single, "csr")

        if groups is not None or self.as_vector:
            groups = self._lift("groups", groups, lifted)
        return weights if self.as_vector else np.tile(weights, rows), groups


class StackedSmallness(_Stacked, GeneralSmallness):
    """The smallness of a stack."""

    _on_cells = "_identity"


class StackedFirstOrder(_Stacked, GeneralFirstOrder):
    """One component of the gradient of a stack."""

    _on_cells = "cell_gradient"


class StackedSecondOrder(_Stacked, GeneralSecondOrder):
    """One second derivative of a stack."""


class StackedGradient(_Stacked, TotalGradient):
    """The total gradient of a stack."""


class StackedCurvature(_Stacked, TotalCurvature):
    """The total curvature of a stack."""


_STACKED = {kind.__bases__[1]: kind for kind in _Stacked.__subclasses__()}
