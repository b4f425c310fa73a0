"""The DC resistivity simulations, in 2.5-D and 3-D."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pymatsolver.solvers import Base
from simpeg.base import BaseElectricalPDESimulation
from simpeg.electromagnetics.static.resistivity import Survey
from simpeg.utils import validate_string

from .greens import FORMULATIONS, Geometry, GreensFunctions


class _DCSimulation(BaseElectricalPDESimulation):
    """What the two simulations share: SimPEG's interface over `GreensFunctions`."""

    _dim: int
    bc_type = "Robin"

    def __init__(
        self,
        mesh: Any,
        survey: Any = None,
        *,
        formulation: str = "cell_centered",
        solver: Any = None,
        sensitivity_dtype: Any = np.float64,
        **kwargs: Any,
    ) -> None:
        # Given None, SimPEG would choose a solver, and warn that it is slow. Ours is set below.
        super().__init__(mesh, survey=survey, solver=Base, **kwargs)
        if mesh.dim != self._dim:
            raise ValueError(f"{type(self).__name__} needs a {self._dim}-D mesh, not {mesh.dim}-D.")
        if np.dtype(sensitivity_dtype) not in (np.float32, np.float64):
            raise ValueError("sensitivity_dtype must be numpy.float32 or numpy.float64.")
        self.solver = solver
        self.formulation = validate_string("formulation", formulation, list(FORMULATIONS))
        self.sensitivity_dtype = sensitivity_dtype

    # What the caches were made from, and the caches.
    _geometry: tuple[tuple, Geometry] | None = None
    _latest: tuple[tuple, np.ndarray | None, GreensFunctions] | None = None

    @property
    def survey(self) -> Any:
        """The DC survey. It is read on first use: after changing it, assign it again."""
        return self._survey

    @survey.setter
    def survey(self, value: Any) -> None:
        if value is not None and not isinstance(value, Survey):
            raise TypeError(f"survey must be a SimPEG DC Survey, not {type(value).__name__}.")
        self._survey, self._geometry = value, None

    def __getstate__(self) -> dict:
        return {**self.__dict__, "_geometry": None, "_latest": None}

    def _current_geometry(self) -> Geometry:
        if self.survey is None:
            raise ValueError("The simulation has no survey: set simulation.survey.")
        parts = (self.mesh, self.survey, self.formulation, self.bc_type)
        if self._geometry is None or not _same(parts, self._geometry[0]):
            self._geometry = parts, Geometry(*parts[:3], neumann=self.bc_type == "Neumann")
        return self._geometry[1]

    def fields(self, m: np.ndarray | None = None) -> GreensFunctions:
        """Solve for the potential of every electrode.

        Parameters
        ----------
        m : (n_parameters,) ndarray, optional
            The model. By default the simulation's own.

        Returns
        -------
        object
            To be passed as `f` to the other methods. It stays valid after other models have been
            evaluated.
        """
        geometry = self._current_geometry()
        with np.errstate(all="ignore"):
            if m is not None:
                self.model = m
            sigma = self._conductivity()
            # SimPEG builds the reciprocal of the given map anew each time it is asked for.
            given = [getattr(self, name) for name in self._act_map_names]
            parts = (geometry, self.solver, self.sensitivity_dtype, *given)
            if self._latest is not None:
                old_parts, model, fields = self._latest
                if (
                    _same(parts, old_parts)
                    and np.array_equal(sigma, fields.sigma)
                    and (model is None or np.array_equal(model, self.model))
                ):
                    return fields
                del fields
            self._latest = None
            deriv = self.sigmaDeriv if self.needs_model else sp.csr_array((len(sigma), 0))
        fields = GreensFunctions(
            geometry, sigma, deriv, self.solver, self.solver_opts, self.sensitivity_dtype
        )
        self._latest = parts, np.array(self.model) if self.needs_model else None, fields
        return fields

    def _conductivity(self) -> np.ndarray:
        if self.needs_model and self.model is None:
            raise ValueError("The simulation has a map but no model: pass one.")
        sigma = self.sigma
        if sigma is None:
            raise ValueError("Give the simulation one of sigma, rho, sigmaMap and rhoMap.")
        if np.iscomplexobj(sigma) or np.size(sigma) not in (1, self.mesh.n_cells):
            raise ValueError(
                f"sigma or rho must be one real value for each of the {self.mesh.n_cells} cells, "
                f"not {np.size(sigma)} of type {np.asarray(sigma).dtype}."
            )
        return np.full(self.mesh.n_cells, np.ravel(sigma), dtype=float)

    def dpred(self, m: np.ndarray | None = None, f: GreensFunctions | None = None) -> np.ndarray:
        """The data in volts or ohm-m. All are NaN if the model cannot be solved."""
        return (f or self.fields(m)).data.copy()

    def _differentiable(self, m: np.ndarray | None, f: GreensFunctions | None) -> GreensFunctions:
        if not self.needs_model:
            raise ValueError("Sensitivities need a model: give the simulation sigmaMap or rhoMap.")
        return f or self.fields(m)

    def getJ(self, m: np.ndarray, f: GreensFunctions | None = None) -> np.ndarray:
        """The sensitivities as a new (n_data, n_parameters) array of `sensitivity_dtype`."""
        return self._differentiable(m, f).jacobian()

    def Jvec(self, m: np.ndarray, v: np.ndarray, f: GreensFunctions | None = None) -> np.ndarray:
        """J times the model vector `v`, without a solve and without forming J."""
        return self._differentiable(m, f).times(np.asarray(v))

    def Jtvec(self, m: np.ndarray, v: np.ndarray, f: GreensFunctions | None = None) -> np.ndarray:
        """The transpose of J times the data vector `v`, without a solve and without forming J."""
        return self._differentiable(m, f).transpose_times(np.asarray(v))

    def getJtJdiag(
        self, m: np.ndarray, W: Any = None, f: GreensFunctions | None = None
    ) -> np.ndarray:
        """The diagonal of ``J.T @ W.T @ W @ J`` for a diagonal matrix `W` of data weights."""
        fields = self._differentiable(m, f)
        weights = np.ones(len(fields.data)) if W is None else W.diagonal() ** 2
        jacobian = fields.jacobian()
        return np.einsum("i,ij,ij->j", weights, jacobian, jacobian)


def _same(first: tuple, second: tuple) -> bool:
    return list(map(id, first)) == list(map(id, second))


class DCSimulation2D(_DCSimulation):
    r"""DC resistivity of an earth that does not change along strike, for point electrodes.

    For a few wavenumbers :math:`k`, fitted to the survey's distances, it solves

    .. math::
        -\nabla \cdot (\sigma \nabla u) + k^2 \sigma u = \delta(x - x_e) \, \delta(z - z_e)

    once per electrode. The data and their sensitivities are sums and products of these solutions
    (Eso et al., eqs. 20-23). The top of the mesh is insulating, and the other sides absorb the
    field of a point source. If a conductivity is not positive and finite, the data are NaN.

    Parameters
    ----------
    mesh : discretize.TensorMesh, TreeMesh or CurvilinearMesh
        Two-dimensional, in metres, with z up.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Poles and dipoles at (x, z), on the surface or buried. Receivers give volts, or apparent
        resistivity in ohm-m.
    sigma, rho : float or (n_cells,) array_like, optional
        Conductivity in S/m or resistivity in ohm-m, where there is no model.
    sigmaMap, rhoMap : simpeg.maps.IdentityMap, optional
        From the model to conductivity or resistivity.
    formulation : {"cell_centered", "nodal"}
        Finite volumes on a tensor mesh or quadtree, or finite elements on a tensor or curvilinear
        mesh. The elements are quadratic near the electrodes, and far more accurate on a given mesh.
    solver : type, optional
        A pymatsolver class. By default a Cholesky factorisation of our own: banded for a line,
        and by nested dissection for a deep or a three-dimensional mesh.
    sensitivity_dtype : {numpy.float64, numpy.float32}
        The precision of J and of products with it. The data are always in double precision.

    Examples
    --------
    A Wenner array on 100 ohm-m:

    >>> from discretize import TensorMesh
    >>> from simpeg.electromagnetics.static import resistivity as dc
    >>> from gmeasures import DCSimulation2D
    >>> mesh = TensorMesh([[(1, 8, -1.5), (1, 12), (1, 8, 1.5)], [(0.5, 12, -1.5), (0.5, 2)]], "CN")
    >>> receiver = dc.receivers.Dipole([[-1, 0]], [[1, 0]], data_type="apparent_resistivity")
    >>> survey = dc.Survey([dc.sources.Dipole([receiver], [-3, 0], [3, 0])])
    >>> DCSimulation2D(mesh, survey, rho=100, formulation="nodal").dpred().round()
    array([100.])
    """

    _dim = 2


class DCSimulation3D(_DCSimulation):
    r"""DC resistivity in three dimensions.

    It solves :math:`-\nabla \cdot (\sigma \nabla u) = \delta(\mathbf{r} - \mathbf{r}_e)` once per
    electrode, however many data there are. `Jvec` and `Jtvec` need no further solve and never form
    J. If a conductivity is not positive and finite, the data are NaN.

    Parameters
    ----------
    mesh : discretize.TensorMesh, TreeMesh or CurvilinearMesh
        Three-dimensional, in metres, with z up.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Poles and dipoles at (x, y, z), on the surface or buried. Receivers give volts, or apparent
        resistivity in ohm-m.
    bc_type : {"Robin", "Neumann"}
        "Robin" lets the sides and the bottom absorb the field of a point source, as a half-space
        would. "Neumann" makes them insulating, like a tank, and allows only dipoles.
    **kwargs
        ``sigma``, ``rho``, ``sigmaMap``, ``rhoMap``, ``formulation``, ``solver`` and
        ``sensitivity_dtype``, as for :class:`DCSimulation2D`.

    Examples
    --------
    Current along a bar of 10 ohm-m and 1 m² drops by 10 V per metre:

    >>> from discretize import TensorMesh
    >>> from simpeg.electromagnetics.static import resistivity as dc
    >>> from gmeasures import DCSimulation3D
    >>> bar = TensorMesh([[(0.5, 20)], 2, 2], "0CN")
    >>> receiver = dc.receivers.Dipole([[4, 0, 0]], [[6, 0, 0]])
    >>> survey = dc.Survey([dc.sources.Dipole([receiver], [0, 0, 0], [10, 0, 0])])
    >>> DCSimulation3D(bar, survey, rho=10, bc_type="Neumann").dpred().round(2)
    array([20.])
    """

    _dim = 3

    def __init__(
        self, mesh: Any, survey: Any = None, *, bc_type: str = "Robin", **kwargs: Any
    ) -> None:
        super().__init__(mesh, survey, **kwargs)
        self.bc_type = validate_string("bc_type", bc_type, ["Robin", "Neumann"])
