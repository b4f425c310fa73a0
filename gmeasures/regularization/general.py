"""SimPEG's ``WeightedLeastSquares``, with a measure for each term."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from simpeg.regularization import RegularizationMesh, WeightedLeastSquares

from .. import _checks, _pitfalls, _simpeg
from ..measures import L2, Ekblom, Huber, Measure, MinimumSupport, StudentT, checked_measure
from .interfaces import Interfaces
from .keywords import check_alphas, check_keywords, checked_mesh, per_axis
from .layering import checked_angles
from .terms import GeneralFirstOrder, GeneralSecondOrder, GeneralSmallness, ModelTerm
from .total import TotalCurvature, TotalGradient, axis_alphas

#: What ``smoothness`` is to leave its measure to the data.
AUTO = "auto"
#: The default length of the curvature term, as a share of the width of the mesh.
_BEND = 1 / 8
#: With a dip but no α, the cost of a boundary along the layers relative to one across them.
_ALONG_LAYERS = 0.3


class GeneralRegularization(_simpeg.Picklable, WeightedLeastSquares):
    """The model term φ_m = Σ α Σ w ρ(x), summed over smallness, gradients and curvatures.

    x is m − m_ref, or a first or second derivative of m along an axis. The weights w (cell
    volumes, and any others) stand outside ρ, so a threshold has the units of x and the value
    does not depend on the mesh. ``deriv2`` is the IRLS curvature, which is never negative.

    A term whose threshold is stated enters exactly as written. Under :class:`IRLS`, a term whose
    threshold is left out gets one from the model, and is scaled so that the α keep the meaning
    that they have for least squares, whatever the measures and the units. Such a smallness, unless
    it is weak, keeps a share of the square, so that no body shrinks into a few extreme cells.

    On a cylindrical mesh x, y and z are radius, azimuth and height, and all three derivatives
    are per unit length.

    Parameters
    ----------
    mesh : discretize.base.BaseMesh or simpeg.regularization.RegularizationMesh
    smallness : Measure, optional
        The measure of m − m_ref; :class:`L2` if left out. If its threshold and ``alpha_s`` are
        both left out, the term is made weak, so that the gradient terms shape the model;
        :class:`IRLS` makes it strong for gravity or magnetic data with depth weights.
    smoothness : Measure, or one per axis, or "auto", optional
        The measure of the gradient, in model units per unit length; :class:`L2` if left out.
        ``"auto"`` lets :class:`IRLS` find from the data whether the ground is sharp or graded,
        and choose the measures of gradient and curvature to suit. Without that directive, or
        beside a stated ``curvature``, it is ``Ekblom(p=1)``.
    second_order : Measure, or one per axis, optional
        The measure of the second derivatives, which count once ``alpha_xx`` and its kin are
        set. The same as ``smoothness`` if left out.
    gradient_type : {"components", "total"}, optional
        Measure each component of the gradient, or its length. The first favours boundaries along
        the axes of the mesh; the second lets them dip. It is ``"total"`` with a ``dip`` or with
        ``smoothness="auto"``, and otherwise ``"components"``.
    curvature : Measure, optional
        Adds a measure of ``curvature_length`` times the norm of all second derivatives. That has
        the units of a gradient, favours no direction, and is zero for a ramp.
    curvature_length : float, optional
        Features shorter than this pay mostly for their curvature, and longer ones for their
        gradient. By default an eighth of the width of the mesh.
    alpha_curvature : float, optional
        The α of that term; by default the largest of ``alpha_x`` and its kin.
    dip, strike : float or array_like, optional
        The attitude of the layers in degrees, for all active cells or for each. The strike is
        clockwise from y, and a positive dip descends to its right: towards +x, without a strike.
        The α and the length scales of x, y and the last axis then act down the dip, along the
        strike and across the layers. If none is stated, the last length scale is 0.3.
    interfaces : list, optional
        Known boundaries, at which the model may jump for free. Each is a coordinate on a 1-D mesh,
        a polyline of shape (n, 2) on a 2-D one, or points on a surface, of shape (n, 3).
    **kwargs
        The keywords of :class:`simpeg.regularization.WeightedLeastSquares`.

    Examples
    --------
    The total variation of a block of height 3:

    >>> import discretize
    >>> mesh = discretize.TensorMesh([np.full(6, 0.5)])
    >>> l1 = Ekblom(p=1, epsilon=1e-9)
    >>> reg = GeneralRegularization(mesh, smoothness=l1, alpha_s=0, alpha_x=1)
    >>> round(reg(np.array([0.0, 0, 3, 3, 0, 0])), 6)
    6.0
    """

    _weak_alpha_s: float | None = None
    _alpha_curvature: float | None = None
    #: Whether the measures are left to the data, and whether they have asked for curvature.
    _open = _bending = False

    def __init__(
        self,
        mesh: Any,
        smallness: Measure | None = None,
        smoothness: Measure | Sequence[Measure] | Literal["auto"] | None = None,
        *,
        second_order: Measure | Sequence[Measure] | None = None,
        gradient_type: str | None = None,
        curvature: Measure | None = None,
        curvature_length: float | None = None,
        alpha_curvature: float | None = None,
        dip: ArrayLike | None = None,
        strike: ArrayLike | None = None,
        interfaces: Any = None,
        **kwargs: Any,
    ) -> None:
        mesh = checked_mesh(mesh, kwargs.pop("active_cells", None))
        smallness = L2() if smallness is None else checked_measure("smallness", smallness)
        angles, auto = checked_angles(mesh, dip, strike), is_auto(smoothness)
        smoothness = Ekblom(p=1) if auto else L2() if smoothness is None else smoothness
        first = per_axis("smoothness", smoothness, mesh.dim)
        second = first if second_order is None else per_axis("second_order", second_order, mesh.dim)
        if gradient_type is None:
            # On a line the two are the same, and the components cost less.
            total = angles is not None or (auto and mesh.dim > 1)
            gradient_type = "total" if total else "components"
        # SimPEG's directives find the terms by their place in this list.
        terms: list[ModelTerm] = [GeneralSmallness(mesh, smallness)]
        slopes = _gradient_terms(mesh, first, gradient_type, angles)
        for axis, slope, bend in zip("xyz", slopes, second, strict=False):
            terms += [slope, GeneralSecondOrder(mesh, bend, orientation=axis)]
        self._open = auto and curvature is None
        if self._open or curvature is not None:
            terms.append(_curvature_term(mesh, curvature, curvature_length, angles))
        elif curvature_length is not None or alpha_curvature is not None:
            raise ValueError("curvature_length and alpha_curvature need a measure as curvature.")
        self.alpha_curvature = alpha_curvature
        known = Interfaces(interfaces, mesh)
        for term in terms:
            term.interfaces = known
        axes = [name + axis for name in ("alpha_", "length_scale_") for axis in "xyz"]
        if angles is not None and all(kwargs.get(name) is None for name in axes):
            kwargs["length_scale_" + "xyz"[mesh.dim - 1]] = _ALONG_LAYERS
        if smallness.automatic and kwargs.get("alpha_s") is None:
            # It then matches the gradient terms only for a body nearly as large as the mesh.
            kwargs["alpha_s"] = self._weak_alpha_s = mesh.dim**2 * mesh.base_length / _extent(mesh)
        check_keywords(mesh, kwargs)
        super().__init__(mesh, objfcts=terms, **kwargs)

    def __call__(self, m: np.ndarray, f: Any = None) -> float:
        """Return φ_m."""
        problem = getattr(self, "parent", None)  # SimPEG sets it, unless this is one of a sum
        if _simpeg.starts_own_loop(problem, m):
            _pitfalls.check_run(problem)
        return super().__call__(m, f=f)

    @property
    def alpha_curvature(self) -> float:
        """The α of the curvature term. Unless it is set, it follows the largest α of the axes."""
        return self._alpha_total if self._alpha_curvature is None else self._alpha_curvature

    @alpha_curvature.setter
    def alpha_curvature(self, value: float | None) -> None:
        check_alphas({"alpha_curvature": value})
        self._alpha_curvature = value

    @property
    def _alpha_bend(self) -> float:
        """The same, but 0 while the data have not asked for a term that was left to them."""
        return self.alpha_curvature if self._bending or not self._open else 0.0

    @_alpha_bend.setter
    def _alpha_bend(self, value: float) -> None:
        if not self._open:
            self.alpha_curvature = value

    @property
    def _alpha_total(self) -> float:
        """The α of the total gradient. Setting it scales every axis alike."""
        return max(axis_alphas(self).values())

    @_alpha_total.setter
    def _alpha_total(self, value: float) -> None:
        factor = value / (self._alpha_total or 1.0)
        for axis, alpha in axis_alphas(self).items():
            setattr(self, f"alpha_{axis}", factor * alpha)

    @property
    def _alpha_absorbed(self) -> float:
        """The α of an axis's own term where the total gradient holds that axis. It stays 0."""
        return 0.0

    @_alpha_absorbed.setter
    def _alpha_absorbed(self, value: float) -> None:
        pass


class EkblomRegularization(GeneralRegularization):
    """A :class:`GeneralRegularization` with :class:`Ekblom` in every term.

    p = 1 gives blocky models. A stated ``epsilon`` applies to the model and to its gradient,
    each in its own units.
    """

    def __init__(
        self, mesh: Any, p: float = 1.0, epsilon: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(mesh, Ekblom(p, epsilon), Ekblom(p, epsilon), **kwargs)


class HuberRegularization(GeneralRegularization):
    """A :class:`GeneralRegularization` with :class:`Huber` in every term, ``c`` in its units."""

    def __init__(self, mesh: Any, c: float | None = None, **kwargs: Any) -> None:
        super().__init__(mesh, Huber(c), Huber(c), **kwargs)


class MinimumSupportRegularization(GeneralRegularization):
    """A :class:`GeneralRegularization` with :class:`MinimumSupport` in every term.

    It gives the most compact bodies. ``epsilon`` is in the units of each term.
    """

    def __init__(self, mesh: Any, epsilon: float | None = None, **kwargs: Any) -> None:
        super().__init__(mesh, MinimumSupport(epsilon), MinimumSupport(epsilon), **kwargs)


class StudentTRegularization(GeneralRegularization):
    """A :class:`GeneralRegularization` with :class:`StudentT` in every term.

    The root of ``nu`` is in the units of each term.
    """

    def __init__(self, mesh: Any, nu: float | None = None, **kwargs: Any) -> None:
        super().__init__(mesh, StudentT(nu), StudentT(nu), **kwargs)


def has_weak_smallness(reg: object) -> bool:
    """Whether ``alpha_s`` was left out beside an automatic smallness, and is still unset."""
    return isinstance(reg, GeneralRegularization) and reg._weak_alpha_s == reg.alpha_s


def is_auto(smoothness: object) -> bool:
    """Whether this value of ``smoothness`` leaves the measure to the data."""
    return isinstance(smoothness, str) and smoothness == AUTO


def open_curvature(reg: Any) -> Any:
    """The curvature term of a regularization whose measures are left to the data, or else None."""
    return reg.objfcts[-1] if isinstance(reg, GeneralRegularization) and reg._open else None


def let_bend(reg: GeneralRegularization, bending: bool) -> None:
    """Say whether that term counts."""
    reg._bending = bending


def is_bending(reg: GeneralRegularization) -> bool:
    """Whether it does."""
    return reg._bending


def _gradient_terms(mesh: Any, measures: list[Measure], kind: str, angles: Any) -> list[Any]:
    """One term for each axis. A total gradient takes the first place, and idles the others."""
    terms = [
        GeneralFirstOrder(mesh, measure, orientation=axis)
        for axis, measure in zip("xyz", measures, strict=False)
    ]
    if _checks.one_of("gradient_type", kind, ("components", "total")) == "components":
        if angles is not None:
            raise ValueError('A dip needs gradient_type="total". Leave gradient_type out.')
        return terms
    if any(measure != measures[0] for measure in measures):
        raise ValueError('gradient_type="total", or a dip, takes a single measure for smoothness.')
    if type(measures[0]) is L2 and angles is None:  # for which both types are the same
        return terms
    total = TotalGradient(mesh, measures[0])
    total.angles = angles
    for term in terms:
        term.absorbed = True
    return [total, *terms[1:]]


def _curvature_term(mesh: Any, measure: Any, length: float | None, angles: Any) -> TotalCurvature:
    measure = Ekblom(p=1) if measure is None else checked_measure("curvature", measure)
    length = _BEND * _extent(mesh) if length is None else length
    term = TotalCurvature(mesh, measure, _checks.positive("curvature_length", length))
    term.angles = angles
    return term


def _extent(mesh: RegularizationMesh) -> float:
    """The length of a 1-D model; otherwise the width of the active cells, padding aside."""
    volume = mesh.vol.mean() if mesh.dim == 1 else np.median(mesh.vol)
    return float((volume * mesh.nC) ** (1 / mesh.dim))
