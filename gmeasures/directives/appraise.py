"""The directive that says how sure the model is."""

import copy
import numbers
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import _checks, _simpeg
from ..appraisal import members as drawing
from ..appraisal.ensemble import Ensemble
from ..appraisal.study import LEVELS, Simulations, Study
from ..batch import run_batch
from ..optimization.descent import Descent
from ..reasons import Reason
from .epilogue import Epilogue
from .irls import IRLS
from .report import Report

# Data that scatter less than this share of their stated errors are synthetic, or were smoothed.
_LEAST_NOISE = 0.2


class Appraise(Epilogue):
    """Draw models that fit the data, from which intervals and probabilities are read.

    List it beside :class:`IRLS`, whose ``report.ensemble`` is then an :class:`Ensemble`. The model
    itself stays as it is. The members respect the bounds, ignore the outliers, and fit the good
    data to the noise that the run found. After Ctrl-C the model is kept, with no ensemble.

    Parameters
    ----------
    members : int
        The number of models. With 200, an end of a 90 % interval is good to a tenth of its width.
    seed : int
        The same seed gives the same members, with or without an executor.
    doubt : bool
        Allow for a ground that is sharper or smoother than the regularization says, for structure
        that it overlooks, and for correlated errors. False takes the run's measures and β as
        exactly right: that is the textbook posterior, whose intervals are far too narrow in use.
    checks : int
        The number of members whose fit is checked with the full simulation.
    refine : bool
        Correct every member with the full simulation. This takes three simulations for each
        member, and helps if a note says that the linearisation does not hold.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Where the members are drawn and simulated. It is left open.
    verbose : bool
        Print the outcome and, on a terminal, show a progress bar.
    """

    def __init__(
        self,
        members: int = 200,
        *,
        seed: int = 0,
        doubt: bool = True,
        checks: int = 3,
        refine: bool = False,
        executor: Any = None,
        verbose: bool = True,
    ) -> None:
        super().__init__(verbose=verbose)
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
            raise ValueError(f"seed must be a whole number that is not negative, not {seed!r}.")
        run_batch(print, [], executor=executor)  # refuses what is no executor
        self._members: int = _checks.count("members", members)
        self._checks: int = min(_checks.count("checks", checks), self._members)
        self._seed: int = int(seed)
        self._doubt: bool = bool(doubt)
        self._refine: bool = bool(refine)
        self._executor: Any = executor
        self._spares: Simulations | None = None

    def validate(self, directiveList: Any = None) -> bool:
        """Refuse a list that lacks :class:`IRLS`, or that appraises twice."""
        listed = list(directiveList or ())
        if not any(isinstance(other, IRLS) for other in listed):
            raise ValueError("Appraise adds to the report of IRLS. List gmeasures.IRLS() too.")
        if sum(isinstance(other, Appraise) for other in listed) > 1:
            raise ValueError(
                "The run has two Appraise directives. Remove one: invert makes its own if "
                "appraise is True, and takes yours as appraise=gmeasures.Appraise(...)."
            )
        return True

    def initialize(self) -> None:
        """Copy the simulations for the workers, before they hold factors that do not pickle."""
        self._spares = None
        if self._executor is not None and self._refine:
            misfits = _simpeg.terms(self.invProb.dmisfit)
            try:
                self._spares = copy.deepcopy(Simulations([m.simulation for _, m in misfits]))
            except Exception as error:
                warnings.warn(
                    f"The simulation cannot be copied for the executor ({error}), so the members "
                    "will be simulated here. Give Appraise a simulation that has not been run.",
                    stacklevel=2,
                )

    def _conclude(self, descent: Descent, report: Report) -> Report:
        try:
            if report.reason is Reason.INTERRUPTED:
                return report
            ensemble = self._appraise(descent, report)
        except KeyboardInterrupt:
            warnings.warn("The appraisal was interrupted: there is no ensemble.", stacklevel=2)
            return report
        except Exception as error:  # whatever a simulation or a term raises, the model is kept
            warnings.warn(f"The appraisal failed, so there is no ensemble: {error!r}", stacklevel=2)
            return report
        finally:
            self._spares = None
        if self.verbose:
            print(ensemble)
        return replace(report, ensemble=ensemble)

    def _appraise(self, descent: Descent, report: Report) -> Ensemble:
        start, solver = time.perf_counter(), descent.solver
        good = (report.data_set >= 0) & ~report.outliers
        scales = np.fmax(report.noise_scales, _LEAST_NOISE)
        noise = np.where(good, scales[report.data_set], np.inf)
        study = Study(solver, report.model, noise, report.beta, self._doubt)
        if not report.converged:
            study.notes.append("The inversion did not converge, so the intervals may be far off.")
        first, *seeds = np.random.SeedSequence(self._seed).spawn(1 + len(LEVELS))
        rng = np.random.default_rng(first)
        counts = [len(part) for part in np.array_split(np.arange(self._members), len(LEVELS))]
        hidden = None if self.verbose else True  # None hides it unless there is a terminal
        with tqdm(desc="Appraisal", total=len(LEVELS) + 3, leave=False, disable=hidden) as bar:
            posteriors = study.posteriors(rng)
            bar.update()
            bend = study.bend(posteriors[-1], rng)
            simulate = study.change() if self._refine and not study.linear else None
            bar.update()
            batches = [
                drawing.Batch(posterior, count, seed, bend, simulate)
                for posterior, count, seed in zip(posteriors, counts, seeds, strict=True)
                if count
            ]
            steps = np.hstack(self._draw(batches, study, bar))
            models = np.clip(report.model + steps.T, solver.lower, solver.upper)
            # Evenly through the levels, and then mixed, so that any part is a fair sample.
            checked = [rng.choice(p) for p in np.array_split(np.arange(len(models)), self._checks)]
            chi2 = np.full(len(models), np.nan)
            chi2[checked] = study.check(models[index] for index in checked)
            bar.update()
        order, seconds = rng.permutation(len(models)), time.perf_counter() - start
        return Ensemble(models[order], chi2=chi2[order], notes=tuple(study.notes), seconds=seconds)

    def _draw(self, batches: list[drawing.Batch], study: Study, bar: Any) -> list[np.ndarray]:
        """Draw on the executor, and here whatever it could not."""
        outcomes: list[Any] = [None] * len(batches)
        if self._executor is not None and (self._spares or not batches[0].simulate):
            # Threads must not share a simulation.
            sent = [
                replace(b, simulate=b.simulate and study.change(copy.deepcopy(self._spares)))
                for b in batches
            ]
            outcomes = run_batch(
                drawing.draw, sent, executor=self._executor, progress=lambda *_: bar.update()
            )
            if failed := [outcome for outcome in outcomes if isinstance(outcome, Exception)]:
                warnings.warn(
                    f"The executor could not draw all members ({failed[0]!r}), so they are drawn "
                    "here.",
                    stacklevel=2,
                )
        for index, batch in enumerate(batches):
            if not isinstance(outcomes[index], np.ndarray):
                outcomes[index] = drawing.draw(batch)
                bar.update()
        return outcomes
