"""From the terms of a SimPEG regularization to the arrays that an appraisal works on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from simpeg.maps import IdentityMap
from simpeg.regularization import BaseRegularization

from .._penalty import MeasuredTerm, Penalty, in_force, order_of, typical_size, unit_of
from ..measures import L2
from ..optimization.objective import Objective
from .overlooked import Region, contrast
from .posterior import Observations
from .prior import Quadratic, Regularization, Term

_RIPPLE = 0.2  # by how much of the contrast neighbours may differ where no jump was found
_LEAST_JUMP = 0.1  # the typical jump of a uniform model, as a share of the contrast
_NARROW = 0.5  # bounds closer than this share of the usual ones are knowledge of that place
_RESTING = 0.01  # a value within this share of the contrast from a bound rests on it
_VAGUE = 1e-8  # the share of the data's precision that a value without regularization has


class _Part(NamedTuple):
    """A term, before the typical jump of its property is known."""

    penalty: Penalty
    operator: Any
    x: np.ndarray
    unit: float
    order: int


def regions_of(objective: Objective, model: np.ndarray) -> list[Region]:
    """The parameters that each mesh of the regularization holds. None is in two regions."""
    regions, taken = [], np.zeros(model.size, bool)
    for _, term in objective.model_terms():
        placed, vector = list(_placed(term, model)), None
        if getattr(term, "as_vector", False) and len({len(c) for _, c in placed}) == 1:
            vector = np.array([parameters for parameters, _ in placed])
        for parameters, centers in placed:
            if not taken[parameters].any():
                taken[parameters] = True
                e_fold = _e_fold(objective, model, parameters)
                regions.append(Region(parameters, centers, e_fold, vector))
    return regions


def _placed(term: Any, model: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The parameters behind each component of a term's cells, and their mean positions."""
    if not isinstance(term, BaseRegularization):
        return
    mesh, deriv = term.regularization_mesh, term.mapping.deriv(model)
    centers = mesh.Pac.T @ mesh.mesh.cell_centers.reshape(mesh.mesh.n_cells, -1)
    links = _matrix(deriv, model.size) != 0
    for first in mesh.nC * np.arange(links.shape[0] // mesh.nC):
        block = links[first : first + mesh.nC].astype(float)
        counts = block.sum(axis=0)
        if (parameters := np.flatnonzero(counts)).size:
            yield parameters, (block.T @ centers)[parameters] / counts[parameters, None]


def _matrix(derivative: Any, size: int) -> Any:
    """A map that was given no size has a derivative without a shape."""
    return sp.csr_array(derivative if np.ndim(derivative) == 2 else sp.identity(size))


def _e_fold(objective: Objective, model: np.ndarray, parameters: np.ndarray) -> float:
    """The shift of these parameters that multiplies a simulation's property by e, if any does."""
    shifted = model.copy()
    shifted[parameters] += 1
    for misfit in objective.misfits:
        for mapping in vars(misfit.simulation).values():
            if isinstance(mapping, IdentityMap) and mapping.shape[1] in ("*", model.size):
                with np.errstate(all="ignore"):
                    once, twice = (
                        np.log((mapping * m) / (mapping * model))
                        for m in (shifted, 2 * shifted - model)
                    )
                if (rates := abs(once[once != 0])).size and np.allclose(twice, 2 * once):
                    return float(1 / rates.max())
    return 0.0


def regularization_of(
    objective: Objective,
    model: np.ndarray,
    regions: list[Region],
    data: Observations,
    budget: float,
) -> Regularization:
    """Take the terms apart."""
    size, rows = model.size, data.rows
    value, slope, matrix = 0.0, np.zeros(size), sp.csr_array((size, size))
    families: dict[int, list[_Part]] = {}
    owners = np.full(size, -1)
    for index, region in enumerate(regions):
        owners[region.parameters] = index
    for factor, term in objective.model_terms():
        if (penalty := _penalty(term, model)) is not None:
            operator = _matrix(term.f_m_deriv(model), size)
            if not operator.nnz:
                continue
            penalty = replace(penalty, weights=factor * penalty.weights)
            ours = isinstance(term, MeasuredTerm)
            unit, order = (unit_of(term), order_of(term)) if ours else (1.0, 0)
            part = _Part(penalty, operator, term.f_m(model), unit, order)
            families.setdefault(owners[operator.indices[0]], []).append(part)
        elif sp.issparse(hessian := term.deriv2(model)) or np.ndim(hessian) == 2:
            value, slope = value + factor * term(model), slope + factor * term.deriv(model) / 2
            matrix = matrix + factor * sp.csr_array(hessian) / 2

    terms = []
    for index, family in families.items():
        jump = scale = _typical_jump(family) or 1.0
        if index >= 0:
            scale = contrast(regions[index], model, rows)
            jump = max(_typical_jump(family), _LEAST_JUMP * scale)
        for part in family:
            ripple = _RIPPLE * scale * abs(part.operator).max(axis=1).toarray().ravel()
            terms.append(Term(part.penalty, part.operator, part.x, jump / part.unit, ripple))

    norms = np.einsum("ij,ij->j", rows, rows)
    vague = np.where(norms > 0, _VAGUE * norms, 1.0)
    held = _held(data.upper - data.lower, owners, norms)
    for region in regions:  # what rests on a bound, far from any body, stays near it
        cells, scale = region.parameters, contrast(region, model, rows)
        resting = region.clearance(model, data.lower, data.upper) < _RESTING * scale
        held[cells] += resting / (region.variation(model) ** 2 + (_RESTING * scale) ** 2)
    return Regularization(terms, Quadratic(value, slope, matrix), held, vague, budget)


def _held(room: np.ndarray, owners: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The precision of a uniform distribution between narrow bounds, such as a borehole's."""
    held = np.zeros(room.size)
    for owner in np.unique(owners):
        cells = owners == owner
        narrow = cells & ((room < _NARROW * np.median(room[cells])) | (room == 0))
        # Equal bounds hold a value far more tightly than any datum could.
        held[narrow] = 12 / (room[narrow] ** 2 + _VAGUE / (norms[cells].max() or 1.0))
    return held


def _penalty(term: Any, model: np.ndarray) -> Penalty | None:
    """The penalty that a term applies to its ``f_m``, if it is of that form."""
    if isinstance(term, MeasuredTerm):
        return in_force(term)
    if type(term).__call__ is BaseRegularization.__call__ and sp.issparse(term.W):
        penalty = Penalty(L2(), term.W.diagonal() ** 2)
        if term.W.shape[0] == term.W.shape[1] and np.isclose(
            penalty(term.f_m(model)), term(model), atol=0
        ):
            return penalty
    return None


def _typical_jump(family: list[_Part]) -> float:
    """That of the derivatives among some terms, if there are any, in the units of the model."""
    parts = [part for part in family if part.order] or family
    return typical_size((p.penalty.sizes(p.x) * p.unit, p.penalty.weights) for p in parts)
