"""Models that all fit the data, and what can be read from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Equally likely models that fit the data. :class:`Appraise` draws them.

    Attributes
    ----------
    models : numpy.ndarray
        One member in each row, in the units of the model.
    chi2 : numpy.ndarray
        For each member that was checked with the full simulation, the mean squared residual of
        the good data. NaN for the others, and infinite if the simulation failed.
    notes : tuple of str
        Reasons to distrust the intervals, if any were found.
    seconds : float
        The time that the appraisal took.

    Examples
    --------
    >>> ensemble = Ensemble(np.linspace([0, 10], [1, 30], 101))
    >>> ensemble.interval(0.9)
    (array([ 0.05, 11.  ]), array([ 0.95, 29.  ]))
    >>> ensemble.probability(above=20.1).round(2)
    array([0. , 0.5])
    >>> float(np.median(ensemble.apply(np.sum)))
    20.5
    """

    models: np.ndarray
    chi2: np.ndarray = field(default_factory=lambda: np.empty(0), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    seconds: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        models = np.asarray(self.models, dtype=float)
        if models.ndim != 2 or not models.size:
            raise ValueError(f"models must hold one member in each row, not shape {models.shape}.")
        chi2 = self.chi2 if np.size(self.chi2) else np.full(len(models), np.nan)
        vars(self).update(models=models, chi2=np.asarray(chi2), notes=tuple(map(str, self.notes)))

    @property
    def median(self) -> np.ndarray:
        """The middle value of each cell. Together they need not fit the data."""
        return np.median(self.models, axis=0)

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (low, high) between which each cell lies with this probability."""
        level = _checks.positive("level", level, at_most=1)
        low, high = np.quantile(self.models, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return low, high

    def probability(
        self, *, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> np.ndarray:
        """Return, for each cell, the chance that it is above a value, below one, or between two.

        The values are in the units of the model, for all cells or for each.
        """
        if above is None and below is None:
            raise TypeError("Give above=, below= or both.")
        try:
            low, high = _checks.bounds(above, below, self.models.shape[1])
        except (TypeError, ValueError):
            raise ValueError(
                f"above and below must be numbers, or have one for each of the "
                f"{self.models.shape[1]} cells, and above must not exceed below."
            ) from None
        return np.mean((self.models > low) & (self.models < high), axis=0)

    def apply(self, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Return ``function(model)`` for every member, along the first axis of an array.

        Use it for a depth, a volume or a conductance, and take ``numpy.quantile`` of the result.
        The intervals of single cells cannot be combined, since the cells trade off.
        """
        if not callable(function):
            raise TypeError(f"function must be callable, not {type(function).__name__}.")
        values = [function(model.copy()) for model in self.models]
        if len(shapes := {np.shape(value) for value in values}) > 1:
            raise ValueError(
                f"function must give every member a result of one shape, not {sorted(shapes)}. "
                "Return NaN where a member has no answer."
            )
        return np.array(values)

    def __repr__(self) -> str:
        checked = self.chi2[~np.isnan(self.chi2)]
        text = "Ensemble of {} models of {} values".format(*self.models.shape)
        if checked.size:
            text += (
                f"; the {checked.size} that were checked have a chi2 per good datum of "
                f"{checked.min():.3g} to {checked.max():.3g}"
            )
        return "\n".join([text + ".", *self.notes])
