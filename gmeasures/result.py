"""The result of :func:`invert`, and its file."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import discretize
import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._cells import active_mask
from ._files import load_archive, save_archive
from ._vectors import angle_between, direction_of
from .appraisal.ensemble import Ensemble
from .directives.report import Report
from .reasons import Reason

_KIND = "gmeasures result"
#: The share of the largest amplitude from which a cell is taken as part of a magnetised body.
_BODY = 0.25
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
    is_vector : bool
        Whether the model is a magnetisation: all east components, then north, then up. Only then
        does the result have :attr:`vectors`, their amplitudes and their directions.
    """

    observed: np.ndarray
    mesh: Any
    active_cells: np.ndarray | None = None
    is_vector: bool = False

    @property
    def vectors(self) -> np.ndarray:
        """The east, north and up components, in a row for each active cell."""
        if not self.is_vector:
            raise AttributeError(
                "This model is not a vector in each cell. That takes a magnetic simulation with "
                'model_type="vector", and no mapping between the model and the mesh.'
            )
        return self.model.reshape(3, -1).T

    @property
    def amplitude(self) -> np.ndarray:
        """The length of each cell's vector. For SimPEG it is an effective susceptibility, in SI."""
        return np.linalg.norm(self.vectors, axis=1)

    @property
    def inclination(self) -> np.ndarray:
        """That of each cell's vector, in degrees below the horizontal; NaN if it has no length."""
        return direction_of(self.vectors)[0]

    @property
    def declination(self) -> np.ndarray:
        """That of each cell's vector, in degrees east of north; NaN if it has no length."""
        return direction_of(self.vectors)[1]

    def direction(self, cells: ArrayLike | None = None) -> tuple[float, float]:
        """Return the inclination and the declination of a body's total moment, in degrees.

        ``cells`` has a boolean for each active cell. By default the body is all cells with over
        a quarter of the largest amplitude.
        """
        inclination, declination = direction_of(self._volumes(cells) @ self.vectors)
        return float(inclination), float(declination)

    def direction_cone(self, cells: ArrayLike | None = None, level: float = 0.9) -> float:
        """Return the angle from :meth:`direction`, in degrees, within which the true one lies.

        It does so with the probability ``level``, as far as the ensemble can tell.
        """
        volumes, level = self._volumes(cells), _checks.positive("level", level, at_most=1)
        angles = angle_between(self._members() @ volumes, volumes @ self.vectors)
        return float(np.quantile(angles, level))

    def amplitude_interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (low, high) between which each amplitude lies with this probability."""
        return Ensemble(np.linalg.norm(self._members(), axis=1)).interval(level)

    def _members(self) -> np.ndarray:
        shape = self.vectors.T.shape
        if self.ensemble is None:
            raise ValueError("This result has no ensemble. Invert with appraise=True.")
        return self.ensemble.models.reshape(-1, *shape)

    def _volumes(self, cells: ArrayLike | None) -> np.ndarray:
        """Those of a body's cells, and 0 for the others."""
        amplitude = self.amplitude
        body = amplitude >= _BODY * amplitude.max() if cells is None else np.asarray(cells)
        if body.dtype != bool or body.shape != amplitude.shape or not body.any():
            raise ValueError(
                f"cells must hold a boolean for each of the {amplitude.size} active cells, and one "
                "at least must be True."
            )
        return body * self.mesh.cell_volumes[active_mask(self.mesh, self.active_cells)]

    def plot(self, label: str = "Model") -> Any:
        """Draw the model, the fit, the residuals and the convergence; return the figure.

        ``label`` names the model and its units. A 3-D model is cut through its strongest anomaly.
        Padding cells are left out, as far as the model hardly changes across them. A profile
        is drawn with its 90 % interval, if there is an ensemble. Vectors are drawn as arrows
        on their amplitude.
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
