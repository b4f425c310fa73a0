"""The layered-earth TEM simulation."""

from typing import Any

import numpy as np
from scipy.constants import mu_0
from simpeg.electromagnetics.time_domain import Survey, receivers

from ..layered import LayeredSimulation
from .hankel import WAVENUMBERS, loop_weights
from .laplace import Gates, contour
from .reflection import Reflection

_CONDUCTIVITIES = (1e-5, 1e2)  # S/m; the wavenumbers span the diffusion lengths of these
_FLUX_DENSITIES = (receivers.PointMagneticFluxDensity, receivers.PointMagneticFluxTimeDerivative)
_FIELDS = (receivers.PointMagneticField, receivers.PointMagneticFieldTimeDerivative)


class LayeredTEMSimulation(LayeredSimulation):
    r"""Transient electromagnetic response of a layered earth to horizontal loops.

    Every datum is a fixed linear combination of the earth's TE reflection coefficient on one grid
    of Laplace variables :math:`s` and wavenumbers :math:`\lambda`,

    .. math::
        d_i = \mathrm{Re} \sum_{k, l} T_{ik} \, r_\mathrm{TE}(s_k, \lambda_l) \, H_{li},

    where :math:`T` holds the waveform and the gates, and :math:`H` the geometry. As in SimPEG's
    ``Simulation1DLayered``, the data are the field of the earth's currents alone, in SI units.

    Parameters
    ----------
    mesh : discretize.TensorMesh
        One-dimensional, in metres of depth: the first cell is at the surface, and the last one
        stands for the half-space.
    survey : simpeg.electromagnetics.time_domain.Survey
        Sources are horizontal ``CircularLoop`` or closed ``LineCurrent`` loops, with step-off,
        ramp-off, trapezoid, triangular or piecewise-linear waveforms. Receivers are SimPEG's of B,
        H or their rates of change, or :class:`CoilReceiver`. The ground is at z = 0, and z is up.
        The survey is read on first use: after changing it, assign it again.
    sigma, rho : float or (n_cells,) array_like, optional
        Conductivity in S/m or resistivity in ohm-m, where there is no model.
    sigmaMap, rhoMap : simpeg.maps.IdentityMap, optional
        From the model to conductivity or resistivity.

    Examples
    --------
    The centre of a loop of radius 20 m on 100 ohm-m, 1 ms after 1 A is switched off:

    >>> from discretize import TensorMesh
    >>> from simpeg.electromagnetics import time_domain as tdem
    >>> from gmeasures import LayeredTEMSimulation
    >>> coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], [1e-3], "z")
    >>> survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=20)])
    >>> simulation = LayeredTEMSimulation(TensorMesh([[10, 10]]), survey, rho=100)
    >>> print(f"{simulation.dpred()[0]:.2e} T/s")
    -6.31e-10 T/s
    """

    _surveys = Survey, "time-domain"

    def _forget(self) -> None:
        self._transform: _Transform | None = None
        self._reflection: Reflection | None = None
        self._by_sigma: np.ndarray | None = None

    def fields(self, m: np.ndarray | None = None) -> np.ndarray:
        """Return the data by source, receiver and time, with the location changing fastest."""
        transform, (sigma, thicknesses) = self._of_survey(), self._layers(m)
        if (sigma == sigma[0]).all():  # as in the many uniform starts that a run tries
            reflection = Reflection(transform.s, transform.wavenumbers, sigma[:1], thicknesses[:0])
        else:
            reflection = self._solve(sigma, thicknesses)
        return transform.to_data(reflection.value @ transform.hankel)

    def _by_conductivity(self, m: np.ndarray) -> np.ndarray:
        transform, reflection = self._of_survey(), self._solve(*self._layers(m))
        if self._by_sigma is None:
            self._by_sigma = transform.to_data(reflection.deriv(transform.hankel)).T
        return self._by_sigma

    def _of_survey(self) -> "_Transform":
        self._transform = self._transform or _Transform(self.survey)
        return self._transform

    def _solve(self, sigma: np.ndarray, thicknesses: np.ndarray) -> Reflection:
        """Compute what is out of date. SimPEG's own test for that overlooks small changes."""
        transform, last = self._of_survey(), self._reflection
        if (
            last is None
            or not np.array_equal(sigma, last.sigma)
            or not np.array_equal(thicknesses, last.thicknesses)
        ):
            last = Reflection(transform.s, transform.wavenumbers, sigma, thicknesses)
            self._reflection, self._by_sigma = last, None
        return last

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_reflection": None, "_by_sigma": None}


class _Transform:
    """The part of the simulation that depends on the survey alone."""

    def __init__(self, survey: Survey | None) -> None:
        if survey is None or not survey.nD:
            raise ValueError("the simulation needs a survey with at least one datum")
        gates, weights = [], []
        for source in survey.source_list:
            for receiver in source.receiver_list:
                if not isinstance(receiver, _FLUX_DENSITIES + _FIELDS):
                    raise TypeError(
                        f"LayeredTEMSimulation cannot use a {type(receiver).__name__}: "
                        "give receivers of B, H, dB/dt or dH/dt"
                    )
                unit = mu_0 if isinstance(receiver, _FLUX_DENSITIES) else 1.0
                weights.append(unit * loop_weights(source, receiver))
                gates.append(Gates(source.waveform, receiver))
        lags = np.concatenate([gate.lags for gate in gates])
        if not lags.size:
            raise ValueError("no receiver time is later than the first change of current")
        self.s, quadrature = contour(lags.min(), lags.max())
        laplace, columns, first = [], [], 0
        for gate, rows in zip(gates, weights, strict=True):
            matrix = gate.matrix(self.s, quadrature)
            laplace.append(np.repeat(matrix, len(rows), axis=0))
            columns.append(np.tile(first + np.arange(len(rows)), len(matrix)))
            first += len(rows)
        self._laplace = np.vstack(laplace)
        hankel, column = np.unique(np.vstack(weights), axis=0, return_inverse=True)
        self._column = column.ravel()[np.concatenate(columns)]
        used = _band(np.abs(hankel), lags.min(), lags.max())
        self.wavenumbers, self.hankel = WAVENUMBERS[used], hankel[:, used].T

    def to_data(self, spectra: np.ndarray) -> np.ndarray:
        """Take ``(..., s, column of hankel)`` to ``(..., datum)``."""
        return np.einsum("ik,...ki->...i", self._laplace, spectra[..., self._column]).real


def _band(weights: np.ndarray, earliest: float, latest: float) -> slice:
    """The wavenumbers that matter both to a diffusing field and to some receiver."""
    low, high = np.sqrt(mu_0 * np.array(_CONDUCTIVITIES) / [latest, earliest])
    stop = np.searchsorted(WAVENUMBERS, 4 * high)
    weights = weights[:, :stop]
    peak = weights.max(axis=1, keepdims=True)
    matters = np.flatnonzero(np.any(weights >= 1e-7 * peak, axis=0))
    return slice(min(np.searchsorted(WAVENUMBERS, 0.1 * low), matters[0]), matters[-1] + 1)
