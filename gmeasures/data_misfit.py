"""Data misfits that apply any measure to the normalised residuals."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.data import Data
from simpeg.data_misfit import BaseDataMisfit
from simpeg.utils import Identity, sdiag

from . import _checks, _simpeg
from ._penalty import MeasuredTerm
from .measures import Ekblom, Huber, Measure, MinimumSupport, StudentT


class GeneralDataMisfit(MeasuredTerm, BaseDataMisfit):
    """The data misfit φ_d = Σ ρ(r), with r = W (d(m) − d_obs) in standard deviations.

    ``deriv`` is the exact gradient and ``deriv2`` the IRLS curvature Jᵀ Wᵀ R W J, with
    R = diag(ρ′/r), so any SimPEG optimizer minimises it. A datum of infinite uncertainty
    carries no weight.

    Parameters
    ----------
    data : simpeg.data.Data
        Observations and their uncertainties.
    simulation : simpeg.simulation.BaseSimulation
    measure : Measure
        A threshold left out follows the noise under :class:`IRLS`, and is the measure's
        ``nominal_threshold`` otherwise.
    per_source : bool
        Apply ρ to the length of each source's residual vector (Cockett, eq. 12), which
        down-weights a bad source as a whole.

    Examples
    --------
    Of residuals of 1 and 10 standard deviations, the second counts in proportion to its size:

    >>> from simpeg import maps
    >>> from simpeg.simulation import LinearSimulation
    >>> simulation = LinearSimulation(G=np.eye(2), model_map=maps.IdentityMap())
    >>> data = Data(simulation.survey, dobs=np.array([0.5, 5.0]), standard_deviation=0.5)
    >>> GeneralDataMisfit(data, simulation, Huber(c=2))(np.zeros(2))
    37.0
    """

    _sources: tuple[Any, np.ndarray] | None = None

    def __init__(
        self,
        data: Data,
        simulation: Any,
        measure: Measure,
        *,
        per_source: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(data, simulation, **kwargs)
        self.measure = measure
        self.per_source = per_source
        check_observations(data, simulation)
        deviation = data.standard_deviation
        if deviation.any():  # all zero: SimPEG lets W or the errors come later
            _checked_deviation(deviation)

    @property
    def data(self) -> Data:
        """The observations and their uncertainties."""
        return self._data

    @data.setter
    def data(self, value: Data) -> None:
        if isinstance(value, Data) and hasattr(self, "_simulation"):
            _check_values(value)
        BaseDataMisfit.data.fset(self, value)

    @property
    def W(self) -> sp.spmatrix:
        """The data weighting: one over the uncertainties, unless it was set."""
        if getattr(self, "_W", None) is None:
            self._W = sdiag(1 / _checked_deviation(self.data.standard_deviation))
        return self._W

    @W.setter
    def W(self, value: Any) -> None:
        if isinstance(value, Identity):
            value = np.ones(self.nD)
        if np.shape(value) not in ((self.nD,), (self.nD, self.nD)):
            raise ValueError(
                f"W must hold one weight for each of the {self.nD} data, or be a square matrix "
                f"of that size, but has shape {np.shape(value)}."
            )
        matrix = sdiag(np.array(value, dtype=float)) if np.ndim(value) == 1 else value
        if (bad := ~np.isfinite(matrix @ np.ones(self.nD))).any():
            raise ValueError(f"W is NaN or infinite in row {_checks.listed(bad)}.")
        self._W = matrix

    def __call__(self, m: np.ndarray, f: Any = None) -> float:
        """Return φ_d. ``f`` are the fields of ``m``, if they are at hand."""
        r, _ = self._residuals(m, f)
        if self._least_squares:
            return float(r @ r)
        return self._penalty()(r)

    def deriv(self, m: np.ndarray, f: Any = None) -> np.ndarray:
        """Return the gradient of φ_d."""
        r, f = self._residuals(m, f)
        r *= 2.0 if self._least_squares else self._penalty().reweighting(r)
        return self.simulation.Jtvec(m, self.W.T @ r, f=f)

    def deriv2(self, m: np.ndarray, v: np.ndarray, f: Any = None) -> np.ndarray:
        """Return the IRLS curvature at ``m`` times ``v``."""
        weighting, f = self.W, self._fields(m, f)
        curvature = (
            2.0 if self._least_squares else self._penalty().reweighting(self._residuals(m, f)[0])
        )
        change = weighting @ self.simulation.Jvec_approx(m, v, f=f)
        return self.simulation.Jtvec_approx(m, weighting.T @ (curvature * change), f=f)

    def _fields(self, m: np.ndarray, f: Any) -> Any:
        if f is not None:
            return f
        last = self.simulation.model
        if np.shape(last) == np.shape(m) and not np.allclose(last[::997], m[::997]):
            return self.simulation.fields(m)  # a sample shows that SimPEG will clear its caches
        return _simpeg.fresh_fields(self.simulation, m)

    def _residuals(self, m: np.ndarray, f: Any) -> tuple[np.ndarray, Any]:
        weighting, f = self.W, self._fields(m, f)  # W first: its errors come before any solve
        return weighting @ self.residual(m, f=f), f

    def _weighting(self) -> tuple[np.ndarray, Any]:
        used = used_data(self)
        if not self.per_source:
            return used.astype(float), None
        counts = self._data_per_source()
        source = np.repeat(np.arange(counts.size), counts)
        shape = counts.size, used.size
        groups = sp.csr_matrix((used.astype(float), (source, np.arange(used.size))), shape=shape)
        return (groups @ np.ones(used.size) > 0).astype(float), groups

    def _data_per_source(self) -> np.ndarray:
        survey = self.simulation.survey
        if self._sources is None or self._sources[0] is not survey:  # it may be asked of a cluster
            self._sources = survey, _simpeg.data_per_source(self.simulation)
        counts = self._sources[1]
        return counts if counts.sum() == self.nD else np.asarray(self.data.survey.vnD)

    @property
    def _unit(self) -> float:
        if not self.per_source:
            return super()._unit
        return float(np.sqrt(self._weighting()[0].sum() / used_data(self).sum()))

    def _unattended(self) -> Measure:
        if self.per_source and self.measure.automatic:
            return self.measure.with_threshold(self.measure.threshold / self._unit)
        return super()._unattended()


class HuberDataMisfit(GeneralDataMisfit):
    """A :class:`GeneralDataMisfit` with :class:`Huber`; ``c`` is in standard deviations."""

    def __init__(self, data: Data, simulation: Any, c: float | None = None, **kwargs: Any) -> None:
        super().__init__(data, simulation, Huber(c), **kwargs)


class EkblomDataMisfit(GeneralDataMisfit):
    """A :class:`GeneralDataMisfit` with :class:`Ekblom`; ``epsilon`` is in standard deviations."""

    def __init__(
        self,
        data: Data,
        simulation: Any,
        p: float = 1.0,
        epsilon: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(data, simulation, Ekblom(p, epsilon), **kwargs)


class MinimumSupportDataMisfit(GeneralDataMisfit):
    """A :class:`GeneralDataMisfit` with :class:`MinimumSupport`; ``epsilon`` is in deviations."""

    def __init__(
        self, data: Data, simulation: Any, epsilon: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(data, simulation, MinimumSupport(epsilon), **kwargs)


class StudentTDataMisfit(GeneralDataMisfit):
    """A :class:`GeneralDataMisfit` with :class:`StudentT` of ``nu`` degrees of freedom."""

    def __init__(self, data: Data, simulation: Any, nu: float | None = None, **kwargs: Any) -> None:
        super().__init__(data, simulation, StudentT(nu), **kwargs)


def used_data(misfit: BaseDataMisfit) -> np.ndarray:
    """Which data of a misfit carry weight."""
    return np.asarray(abs(misfit.W) @ np.ones(misfit.nD)) > 0


def check_observations(data: Data, simulation: Any) -> None:
    """Refuse observations that cannot be compared with what the simulation predicts."""
    _check_values(data)
    expected = getattr(simulation.survey, "nD", 0)
    if _simpeg.is_amplitude(simulation):
        expected //= 3
    # A user's own simulation may predict another number of data than its survey has.
    makers = (getattr(getattr(simulation, name), "__module__", "") for name in ("dpred", "fields"))
    if expected and all(maker.split(".")[0] in ("simpeg", __package__) for maker in makers):
        check_count(data, expected)


def check_count(data: Data, predicted: int) -> None:
    """Refuse a simulation that predicts another number of data than were observed."""
    if data.nD != predicted:
        raise ValueError(
            f"data has {data.nD} values, but the survey of simulation has {predicted}. "
            "Build both from the same survey."
        )


def check_uncertainties(data: Data) -> None:
    """Refuse uncertainties that give no finite weights, or no weight at all."""
    _checked_deviation(data.standard_deviation)


def _check_values(data: Data) -> None:
    if np.iscomplexobj(data.dobs):
        raise TypeError("data.dobs is complex. Use receivers for the real and imaginary parts.")
    if (bad := ~np.isfinite(data.dobs)).any():
        raise ValueError(
            f"data.dobs is NaN or infinite at index {_checks.listed(bad)}. To leave a datum "
            "out, give it any finite value and an infinite standard_deviation."
        )


def _checked_deviation(deviation: np.ndarray) -> np.ndarray:
    if (bad := ~(deviation > 0)).any():
        raise ValueError(
            f"data.standard_deviation must be above 0, but is not at index {_checks.listed(bad)}. "
            "Set the uncertainties through data.relative_error and data.noise_floor."
        )
    if np.isinf(deviation).all():
        raise ValueError("data.standard_deviation is infinite everywhere: no datum has weight.")
    return deviation
