"""One property of the ground, inverted: the numbers that are drawn from its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .io import FieldData
from .problems.bad_electrodes import BadElectrode

#: A model fits if its inliers are within this chi-squared per datum, and few data are outliers.
FITTING_CHI2 = 2.0
FITTING_OUTLIERS = 0.25
#: The probability that each interval of the command stands for.
PROBABILITY = 0.9


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The data as they were inverted, and the result."""

    data: FieldData
    result: Any
    #: The members of the ensemble, in rows, in the terms of the model; None without an appraisal.
    models: np.ndarray | None
    #: The seconds that it all took.
    elapsed: float
    #: Whether the model is the natural logarithm of the property.
    logarithmic: bool = True
    #: Whether Ctrl-C ended the inversion or its appraisal.
    interrupted: bool = False
    #: Warnings other than those of `result` itself.
    doubts: tuple[str, ...] = ()
    suspect_electrodes: tuple[BadElectrode, ...] = ()

    @property
    def values(self) -> np.ndarray:
        """The property in each cell."""
        return self.in_units(self.result.model)

    def in_units(self, model: np.ndarray) -> np.ndarray:
        """Take values of the model to those of the property."""
        return np.exp(model) if self.logarithmic else model

    @cached_property
    def interval(self) -> dict[str, np.ndarray]:
        """The property's ``low``, ``median`` and ``high`` in each cell, if it was appraised."""
        if self.models is None:
            return {}
        shares = [(1 - PROBABILITY) / 2, 0.5, (1 + PROBABILITY) / 2]
        low, median, high = self.in_units(np.quantile(self.models, shares, axis=0))
        return {"low": low, "median": median, "high": high}

    @property
    def appraisal_seconds(self) -> float:
        """The part of `elapsed` that went on the ensemble."""
        return 0.0 if self.result.ensemble is None else self.result.ensemble.seconds

    @property
    def notes(self) -> list[str]:
        """What had to be assumed of the data, the bad electrodes, and what limits the intervals."""
        return [
            *self.data.notes,
            *map(str, self.suspect_electrodes),
            *(self.result.ensemble.notes if self.interval else ()),
        ]

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """The fit to each row of the file, in the file's own quantity."""
        data = self.data
        predicted = data.to_rows(self.result.predicted) * data.row_scale
        uncertainty = data.to_rows(data.standard_deviation) * abs(data.row_scale)
        uncertainty = np.where(data.row_used, uncertainty, np.inf)
        with np.errstate(invalid="ignore"):  # a reading may be infinite
            residual = (predicted - data.row_values) / uncertainty + 0.0
        return {
            "observed": data.row_values,
            "predicted": predicted,
            "uncertainty": uncertainty,
            "residual": residual,
            "outlier": (data.to_rows(self.result.outliers) == 1) & data.row_used,
            "used": data.row_used,
        }

    @property
    def misfit_warning(self) -> str:
        """Why the model cannot be said to fit the data, or nothing if it can."""
        used = np.isfinite(self.data.standard_deviation)
        for electrode in self.suspect_electrodes:  # its outliers have a known cause
            used[electrode.data] = False
        share, chi2 = self.result.outliers[used].mean(), self.result.chi2_inliers
        errors = "stated" if self.data.errors_stated else "assumed"
        if share > FITTING_OUTLIERS:
            return f"the model does not fit: {share:.0%} of the data are outliers"
        if not chi2 <= FITTING_CHI2:
            size = f"{chi2:.3g}" if np.isfinite(chi2) else "not finite"
            return f"the model does not fit within the {errors} errors: chi2 of inliers is {size}"
        return ""

    @property
    def faults(self) -> list[str]:
        """That the run did not converge, that its model does not fit, and `doubts`, if any."""
        stopped = "" if self.result.converged else f"not converged: {self.result.status}"
        return list(filter(None, (stopped, self.misfit_warning, *self.doubts)))
