"""What the simulations of a layered earth share: SimPEG's interface around a small, dense J."""

from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg import props
from simpeg.simulation import BaseSimulation


class LayeredSimulation(BaseSimulation):
    """The cells of a 1-D mesh as layers. A subclass gives `fields`, which are its data, and J."""

    #: The class of the surveys that it takes, and what to call them.
    _surveys: tuple[type, str]

    sigma, sigmaMap, sigmaDeriv = props.Invertible("Electrical conductivity (S/m)")
    rho, rhoMap, rhoDeriv = props.Invertible("Electrical resistivity (Ohm m)")
    props.Reciprocal(sigma, rho)

    def __init__(
        self,
        mesh: TensorMesh,
        survey: Any = None,
        *,
        sigma: Any = None,
        sigmaMap: Any = None,
        rho: Any = None,
        rhoMap: Any = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(mesh, TensorMesh) or mesh.dim != 1:
            raise TypeError("mesh must be a one-dimensional discretize.TensorMesh")
        if mesh.origin[0] != 0:
            raise ValueError("the mesh's coordinate is depth, so its origin must be 0")
        if sum(value is not None for value in (sigma, sigmaMap, rho, rhoMap)) > 1:
            raise ValueError("give only one of sigma, sigmaMap, rho and rhoMap")
        self.mesh = mesh
        super().__init__(survey=survey, **kwargs)
        self.sigma, self.rho = sigma, rho
        self.sigmaMap, self.rhoMap = sigmaMap, rhoMap

    @property
    def survey(self) -> Any:
        """The survey. It is read on first use: after changing it, assign it again."""
        return self._survey

    @survey.setter
    def survey(self, value: Any) -> None:
        kind, name = self._surveys
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"survey must be a {name} Survey, not {type(value)}")
        self._survey = value
        self._forget()

    def dpred(self, m: np.ndarray | None = None, f: np.ndarray | None = None) -> np.ndarray:
        """Return the data, in the survey's order."""
        return self.fields(m) if f is None else f

    def getJ(self, m: np.ndarray, f: Any = None) -> np.ndarray:
        """Return the derivatives of the data (rows) by the model (columns)."""
        if not self.needs_model:
            raise ValueError("sensitivities need a model: set sigmaMap or rhoMap")
        return self._by_conductivity(m) @ self.sigmaDeriv

    def Jvec(self, m: np.ndarray, v: np.ndarray, f: Any = None) -> np.ndarray:
        """Return ``J @ v``."""
        return self.getJ(m) @ v

    def Jtvec(self, m: np.ndarray, v: np.ndarray, f: Any = None) -> np.ndarray:
        """Return ``J.T @ v``."""
        return self.getJ(m).T @ v

    def getJtJdiag(self, m: np.ndarray, W: Any = None, f: Any = None) -> np.ndarray:
        """Return the diagonal of ``(W J).T @ (W J)``."""
        J = self.getJ(m)
        return np.sum((J if W is None else W @ J) ** 2, axis=0)

    def _forget(self) -> None:
        """Drop all that was computed for another survey."""
        raise NotImplementedError

    def _by_conductivity(self, m: np.ndarray) -> np.ndarray:
        """The derivatives of the data by the conductivity of each layer."""
        raise NotImplementedError

    def _layers(self, m: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The conductivity of each layer, and the thickness of all but the last."""
        if m is not None:
            self.model = m
        sigma = self.sigma
        if sigma is None:
            raise ValueError("the earth has no conductivity: set sigma, rho, or a map and a model")
        if np.size(sigma) not in (1, self.mesh.n_cells):
            raise ValueError(f"{np.size(sigma)} conductivities for {self.mesh.n_cells} layers")
        if np.any(sigma < 0):
            raise ValueError("a conductivity is negative: use an ExpMap, or bound the model")
        return np.full(self.mesh.n_cells, sigma, dtype=float), self.mesh.h[0][:-1]
