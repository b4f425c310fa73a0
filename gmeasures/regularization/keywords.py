"""Checks of the arguments that all regularizations take."""

import inspect
import numbers
from typing import Any

import numpy as np
from discretize.base import BaseMesh
from simpeg.regularization import RegularizationMesh, WeightedLeastSquares

from .. import _checks
from .._cells import active_mask
from ..measures import Measure, checked_measure

_KEYWORDS = {*inspect.signature(WeightedLeastSquares).parameters, "units"}
_INSTEAD = {
    "norms": "Give measures in its place, such as smoothness=gmeasures.Ekblom(p=1).",
    "maxIter": "invert takes max_iterations.",
    "indActive": "It is called active_cells.",
    "mref": "It is called reference_model.",
}


def checked_mesh(mesh: Any, active_cells: Any) -> RegularizationMesh:
    """The mesh of a regularization, with its active cells."""
    if isinstance(mesh, BaseMesh):
        mesh = RegularizationMesh(mesh)
    if not isinstance(mesh, RegularizationMesh):
        raise TypeError(f"mesh must be a discretize mesh, not {type(mesh).__name__}.")
    if active_cells is not None:
        mesh.active_cells = active_mask(mesh.mesh, active_cells)
    return mesh


def per_axis(name: str, measures: Any, dim: int) -> list[Measure]:
    if not isinstance(measures, list | tuple):
        measures = [measures] * dim
    if len(measures) != dim:
        raise ValueError(f"{name} must be one measure, or {dim}: one for each axis of the mesh.")
    return [checked_measure(name, measure) for measure in measures]


def check_keywords(mesh: RegularizationMesh, kwargs: dict[str, Any]) -> None:
    """Refuse bad keywords, and fill out a reference model that is one number."""
    if name := min(kwargs.keys() - _KEYWORDS, default=""):
        advice = _INSTEAD.get(name, "The regularization takes those of WeightedLeastSquares.")
        raise TypeError(f"Unknown keyword {name!r}. {advice}")
    mapping = kwargs.get("mapping")
    shape: Any = getattr(mapping, "shape", ("*", "*"))
    cells, size = shape
    if cells not in ("*", mesh.nC):
        raise ValueError(f"mapping gives {cells} values, but the mesh has {mesh.nC} active cells.")
    size = mesh.nC if size == "*" else size
    if (reference := kwargs.get("reference_model")) is not None:
        kwargs["reference_model"] = _checks.filled("reference_model", reference, size)
    check_alphas(kwargs)


def check_alphas(kwargs: dict[str, Any]) -> None:
    for name, value in kwargs.items():
        if name.startswith(("alpha_", "length_scale_")) and value is not None:
            if not isinstance(value, numbers.Real):
                raise TypeError(f"{name} must be a number, not {value!r}.")
            if not 0 <= float(value) < np.inf:
                raise ValueError(f"{name} must be finite and not negative, not {value}.")
