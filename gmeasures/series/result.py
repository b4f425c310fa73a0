"""The result of :func:`invert_series`, and its file."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from .._files import load_archive, save_archive
from ..appraisal.ensemble import Ensemble
from ..reasons import Reason
from ..result import Result

_KIND = "gmeasures series"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult:
    """The models of a series. Index it, or loop over it, for the :class:`Result` of each member.

    Attributes
    ----------
    results : tuple of Result
    places : numpy.ndarray
        The time or the position of each member. Dates have become days from the first.
    converged : bool
        Whether every member has.
    status : str
        Why the run stopped, in words.
    reason : Reason
    noise_scales : numpy.ndarray
        The noise of each member as a multiple of its uncertainties. For repeated surveys it is
        only the fresh part, which does not cancel, and is usually well below 1.
    modelling_error : float
        For repeated surveys, the share of its effect on a reading by which the change was taken to
        be simulated wrongly. Above 0.1, the ground or its change is not of the simulation's kind.
    odd : numpy.ndarray of bool
        The members of a line that are far from both neighbours, and were therefore hardly tied.
    history : dict of numpy.ndarray
        For each iteration: the strengths ``beta`` and ``tie``, ``phi_d``, ``phi_m``, the degrees
        of ``freedom``, the median ``noise``, the relative ``change`` and the ``solves`` so far.
    change_ensemble : Ensemble or None
        Other changes that fit the data, each with all members laid end to end.
    """

    results: tuple[Result, ...]
    places: np.ndarray
    converged: bool
    status: str
    reason: Reason
    noise_scales: np.ndarray
    modelling_error: float
    odd: np.ndarray
    history: dict[str, np.ndarray]
    change_ensemble: Ensemble | None = None

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    @property
    def models(self) -> np.ndarray:
        """The models, with a row for each member."""
        return np.array([result.model for result in self.results])

    @property
    def changes(self) -> np.ndarray:
        """Each model less the first."""
        return self.models - self.results[0].model

    def change_interval(self, level: float = 0.9, since: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (low, high) between which each change lies with this probability.

        Both have a row for each member. The change is that from the member ``since``.
        """
        if self.change_ensemble is None:
            raise ValueError("This result has no ensemble. Invert with appraise=True.")
        shape = len(self), -1
        changes = self.change_ensemble.models.reshape(len(self.change_ensemble.models), *shape)
        low, high = Ensemble((changes - changes[:, [since]]).reshape(len(changes), -1)).interval(
            level
        )
        return low.reshape(shape), high.reshape(shape)

    def changed(self, level: float = 0.9, since: int = 0) -> np.ndarray:
        """Return which cells of each member have really changed: their interval leaves out zero."""
        low, high = self.change_interval(level, since)
        return (low > 0) | (high < 0)

    def __repr__(self) -> str:
        verdict = "Converged" if self.converged else "NOT converged"
        return (
            f"{verdict} after {len(self.history['beta'])} iterations: {self.status}.\n"
            f"{len(self)} members; outliers: {sum(result.outliers.sum() for result in self)}; "
            f"noise: {self.noise_scales.min():.2g} to {self.noise_scales.max():.2g} x the "
            "uncertainties"
        )

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write everything to one file, whole or not at all: a NumPy archive with no pickle."""
        if Path(path).exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content["reason"], content["results"] = self.reason.name, {}
        content["change_ensemble"] = self.change_ensemble and vars(self.change_ensemble)
        with tempfile.TemporaryDirectory() as folder:  # each member is stored as its own file
            for k, result in enumerate(self.results):
                result.save(member := Path(folder, "member"), overwrite=True)
                content["results"][str(k)] = np.fromfile(member, np.uint8)
        save_archive(path, _KIND, content)

    @classmethod
    def load(cls, path: str | os.PathLike) -> "SeriesResult":
        """Read what :meth:`save` wrote."""
        content, results = load_archive(path, _KIND), []
        try:
            with tempfile.TemporaryDirectory() as folder:
                for k in range(len(content["results"])):
                    content["results"][str(k)].tofile(member := Path(folder, "member"))
                    results.append(Result.load(member))
            if "change_ensemble" in content:
                content["change_ensemble"] = Ensemble(**content["change_ensemble"])
            content.update(results=tuple(results), reason=Reason[content["reason"]])
            return cls(**content)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged, or is not a {_KIND} ({error}).") from None
