"""What a run found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..reasons import Reason

HISTORY = ("beta", "phi_d", "phi_m", "chi2", "chi2_inliers", "n_outliers", "change", "solves")


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The outcome of a run of :class:`IRLS`. Several data sets are laid end to end.

    Attributes
    ----------
    model : numpy.ndarray
    predicted : numpy.ndarray
        The data of the model, in their own units.
    residuals : numpy.ndarray
        (predicted − observed)/uncertainty.
    outliers : numpy.ndarray of bool
        The data that lie too far from the model to be noise.
    unchecked : numpy.ndarray of bool
        The data that were used although no others bear them out. A feature of the model that only
        they see rests on their word.
    weights : numpy.ndarray
        The weight ρ′(r)/r that each datum had, relative to one that fits; 0 if it was not used.
    data_set : numpy.ndarray of int
        The number of the misfit that each datum belongs to; −1 if it carries no weight.
    noise_scales : numpy.ndarray
        For each data set, the noise of its good data as a multiple of their uncertainties.
    noise_floors : numpy.ndarray
        For each data set, the floor that its uncertainties were found to lack, in the data's units,
        or 0. It is added in quadrature. ``noise_scales`` allow for it; residuals and χ² do not.
    beta : float
    converged : bool
    status : str
        Why the run stopped, in words.
    reason : Reason or None
        The same for a program to test; None in a result that release 0.1 stored.
    history : dict of numpy.ndarray
        For each iteration: ``beta``, ``phi_d``, ``phi_m``, ``chi2``, ``chi2_inliers``,
        ``n_outliers``, the relative ``change`` of the model, and the linear ``solves`` so far.
    thresholds : numpy.ndarray
        The last threshold of each robust misfit, then of each model term whose α is not zero.
    coverage : numpy.ndarray
        For each model value, the root of Σ (∂r/∂m)²: how strongly the data feel it.
    curve : numpy.ndarray
        Rows of β, φ_d and φ_m, if the rule traced the trade-off curve.
    ground : {"sharp", "graded", "mixed", "undecided"}
        What the data say of the ground. It is undecided if they cannot tell, or were not asked
        because ``smoothness`` was stated.
    ignored_interfaces : numpy.ndarray of int
        The places in ``interfaces`` of those at which the data ask for no jump.
    suspect_groups : dict
        The name of each of the ``groups`` that is bad as a whole, with the reason in words. All its
        data are among the outliers.
    ensemble : Ensemble or None
        Other models that fit the data, if the run had an :class:`Appraise` directive.
    """

    model: np.ndarray
    predicted: np.ndarray
    residuals: np.ndarray
    outliers: np.ndarray
    weights: np.ndarray
    data_set: np.ndarray
    noise_scales: np.ndarray
    beta: float
    converged: bool
    status: str
    history: dict[str, np.ndarray]
    thresholds: np.ndarray
    coverage: np.ndarray
    curve: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    ground: str = field(default="undecided", kw_only=True)
    ignored_interfaces: np.ndarray = field(default_factory=lambda: np.empty(0, int), kw_only=True)
    suspect_groups: dict[int | str, str] = field(default_factory=dict, kw_only=True)
    ensemble: Any = field(default=None, kw_only=True)
    unchecked: np.ndarray = field(default_factory=lambda: np.empty(0, bool), kw_only=True)
    noise_floors: np.ndarray = field(default_factory=lambda: np.empty(0), kw_only=True)
    reason: Reason | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not np.size(self.unchecked):
            object.__setattr__(self, "unchecked", np.zeros(np.size(self.outliers), bool))
        if not np.size(self.noise_floors):
            object.__setattr__(self, "noise_floors", np.zeros(np.size(self.noise_scales)))

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history["beta"])

    @property
    def chi2(self) -> float:
        """The mean squared residual of all data that carry weight."""
        return mean_square(self.residuals[self.data_set >= 0])

    @property
    def chi2_inliers(self) -> float:
        """The mean squared residual without the outliers."""
        return mean_square(self.residuals[(self.data_set >= 0) & ~self.outliers])

    @property
    def noise_scale(self) -> float:
        """The largest of ``noise_scales``. Well above 1, the uncertainties are too small."""
        return float(self.noise_scales.max())

    def __repr__(self) -> str:
        verdict = "Converged" if self.converged else "NOT converged"
        steps, flagged = self.iterations, self.outliers.sum()
        return (
            f"{verdict} after {steps} iteration{'s' * (steps != 1)}: {self.status}.\n"
            f"chi2 per datum: {self.chi2:.3g}, or {self.chi2_inliers:.3g} without the "
            f"{flagged} outlier{'s' * int(flagged != 1)} among {np.sum(self.data_set >= 0)} data; "
            f"beta: {self.beta:.3g}"
            + (f"; unchecked data: {count}" if (count := self.unchecked.sum()) else "")
            + "".join(f"\nGroup {name} is {why}." for name, why in self.suspect_groups.items())
        )


def mean_square(values: np.ndarray) -> float:
    return float(np.mean(values**2)) if values.size else np.inf
