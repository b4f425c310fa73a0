"""DC resistivity of a layered earth."""

from typing import Any

import libdlf
import numpy as np
from scipy.interpolate import make_interp_spline
from simpeg.electromagnetics.static.resistivity import Survey

from ..layered import LayeredSimulation
from .electrodes import Electrodes

# The resistivity transform is so smooth in ln λ that these interpolate it to about 1e-8.
_STEP = 0.15
_DEGREE = 7


class LayeredDCSimulation(LayeredSimulation):
    r"""DC resistivity of a layered earth, for electrodes on its level surface.

    A unit current gives the potential

    .. math::
        V(r) = \frac{1}{2 \pi} \int_0^\infty T(\lambda) \, J_0(\lambda r) \, d\lambda,

    where :math:`T` is the resistivity transform of the layers. It is sampled once per model, on
    one grid of wavenumbers, and a fixed matrix takes it to the data.

    Parameters
    ----------
    mesh : discretize.TensorMesh
        One-dimensional, in metres of depth: the first cell is at the surface, and the last one
        stands for the half-space.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Poles and dipoles at (x, z) or (x, y, z), all at one height. Receivers give volts, or
        apparent resistivity in ohm-m. It is read on first use: after changing it, assign it again.
    sigma, rho : float or (n_cells,) array_like, optional
        Conductivity in S/m or resistivity in ohm-m, where there is no model.
    sigmaMap, rhoMap : simpeg.maps.IdentityMap, optional
        From the model to conductivity or resistivity.

    Examples
    --------
    A Wenner array with a spacing of 10 m, on 10 m of 100 ohm-m over 10 ohm-m:

    >>> from discretize import TensorMesh
    >>> from simpeg.electromagnetics.static import resistivity as dc
    >>> from gmeasures import LayeredDCSimulation
    >>> receiver = dc.receivers.Dipole([[-5, 0]], [[5, 0]], data_type="apparent_resistivity")
    >>> survey = dc.Survey([dc.sources.Dipole([receiver], [-15, 0], [15, 0])])
    >>> LayeredDCSimulation(TensorMesh([[10, 10]]), survey, rho=[100, 10]).dpred().round(1)
    array([73.4])
    """

    _surveys = Survey, "SimPEG DC"

    def _forget(self) -> None:
        self._hankel: tuple[np.ndarray, np.ndarray] | None = None

    def fields(self, m: np.ndarray | None = None) -> np.ndarray:
        """Return the predicted data, which are all the fields there are."""
        wavenumbers, matrix = self._transform()
        with np.errstate(all="ignore"):
            return matrix @ _climb(*self._layers(m), wavenumbers)[0][0]

    def _by_conductivity(self, m: np.ndarray) -> np.ndarray:
        wavenumbers, matrix = self._transform()
        sigma, thicknesses = self._layers(m)
        transform, tanh = _climb(sigma, thicknesses, wavenumbers)
        below, layer = transform[1:], sigma[:-1, None]
        denominator = 1 + below * layer * tanh
        own = -tanh * (layer**-2 + transform[:-1] * below) / denominator
        own = np.vstack([own, -(transform[-1:] ** 2)])
        own[1:] *= np.cumprod((1 - tanh**2) / denominator**2, axis=0)
        return matrix @ own.T

    def _transform(self) -> tuple[np.ndarray, np.ndarray]:
        if self._hankel is None:
            self._hankel = _hankel(self.survey)
        return self._hankel


def _climb(
    sigma: np.ndarray, thicknesses: np.ndarray, wavenumbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The resistivity transform at the top of each layer, and tanh(λ h) of all but the last."""
    tanh = np.tanh(np.outer(thicknesses, wavenumbers))
    transform = np.empty((len(sigma), len(wavenumbers)))
    transform[-1] = 1 / sigma[-1]
    for k in reversed(range(len(thicknesses))):
        below = transform[k + 1]
        transform[k] = (below + tanh[k] / sigma[k]) / (1 + below * sigma[k] * tanh[k])
    return transform, tanh


def _hankel(survey: Any) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumbers, and the matrix that takes the resistivity transform on them to the data."""
    if survey is None or not survey.nD:
        raise ValueError("the simulation needs a survey with at least one datum")
    electrodes = Electrodes(survey, np.shape(survey.source_list[0].location)[-1])
    distances, pair = np.unique(electrodes.distances, return_inverse=True)
    if distances[0] == 0:
        raise ValueError("survey has a potential electrode at the place of a current electrode.")
    if np.ptp(electrodes.locations[:, -1]) > 1e-6 * distances[-1]:
        raise ValueError("a layered earth has a level surface: give all electrodes one height.")
    base, weights = libdlf.hankel.gupt_120_1997()[:2]
    grid = np.arange(
        np.log(base[0] / distances[-1]), np.log(base[-1] / distances[0]) + _STEP, _STEP
    )
    basis = make_interp_spline(grid, np.eye(len(grid)), _DEGREE)
    potentials = sum(w * basis(np.log(b / distances)) for b, w in zip(base, weights, strict=True))
    return np.exp(grid), electrodes.superposition @ (potentials / (2 * np.pi * distances[:, None]))[
        pair
    ]
