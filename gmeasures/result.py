"""The result of :func:`invert`, and its file."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import discretize
import numpy as np

from ._files import load_archive, save_archive
from .appraisal.ensemble import Ensemble
from .directives.report import Report
from .reasons import Reason

_KIND = "gmeasures result"
_MESHES = ("TensorMesh", "TreeMesh", "CylindricalMesh", "CurvilinearMesh", "SimplexMesh")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
    """A :class:`Report` together with the data and the mesh, which can be drawn and stored.

    Attributes
    ----------
    observed : numpy.ndarray
        The data that were inverted, in their own units.
    mesh : discretize.base.BaseMesh
    active_cells : numpy.ndarray of bool or None
        The cells of the mesh that the model has values for; None for all.
    """

    observed: np.ndarray
    mesh: Any
    active_cells: np.ndarray | None = None

    def plot(self, label: str = "Model") -> Any:
        """Draw the model, the fit, the residuals and the convergence; return the figure.

        ``label`` names the model and its units. A 3-D model is cut through its strongest anomaly.
        Padding cells are left out, as far as the model hardly changes across them. A profile
        is drawn with its 90 % interval, if there is an ensemble.
        """
        from . import plotting

        if not isinstance(label, str):
            raise TypeError(
                f"label must be text, not {type(label).__name__}. plot makes a figure of its own."
            )
        return plotting.plot_result(self, label)

    def plot_l_curve(self, ax: Any = None) -> Any:
        """Draw φ_d against φ_m as :class:`LCurve` traced it, and mark β; return the axes."""
        from . import plotting

        if not len(self.curve):
            raise ValueError("This run traced no L-curve. Invert with target=gmeasures.LCurve().")
        return plotting.plot_l_curve(self.curve, self.beta, ax)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write everything to one file, whole or not at all: a NumPy archive with no pickle."""
        if Path(path).exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content["mesh"] = json.dumps(self.mesh.to_dict(), default=lambda array: array.tolist())
        content["ensemble"] = self.ensemble and vars(self.ensemble)
        content["reason"] = self.reason and self.reason.name
        content["suspect_groups"] = json.dumps(list(self.suspect_groups.items()))
        save_archive(path, _KIND, content)

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Result":
        """Read what :meth:`save` wrote, in this release or an earlier one."""
        content = load_archive(path, _KIND)
        try:
            mesh = json.loads(content["mesh"])
            # The class is looked up among the meshes only: a file must not choose what is run.
            kind = _MESHES[_MESHES.index(mesh.pop("__class__"))]
            mesh.pop("__module__")
            if kind == "TreeMesh":  # its cells are all given, so none may be added
                mesh["diagonal_balance"] = False
            if "ensemble" in content:
                content["ensemble"] = Ensemble(**content["ensemble"])
            if "reason" in content:
                content["reason"] = Reason[content["reason"]]
            content["suspect_groups"] = dict(json.loads(content.get("suspect_groups", "[]")))
            return cls(**content | {"mesh": getattr(discretize, kind)(**mesh)})
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged, or is not a {_KIND} ({error}).") from None
