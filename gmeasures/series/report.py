"""From a finished run to the result of each member, and of the series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..appraisal.ensemble import Ensemble
from ..directives.report import mean_square
from ..reasons import Reason, Stop
from ..result import Result
from ..tuning.noise import beyond_noise, noise_scale
from .noise import alone
from .result import SeriesResult
from .run import HISTORY, Run

#: Beyond this noise the uncertainties are said to be too small.
_NOISIER = 1.5
#: A member is not fitted if its residuals are this many times what it could reach alone.
_UNFITTED = 2.0
#: Nor if this share of its data, and this many, are outliers that it could fit alone.
_MANY, _SEVERAL = 0.15, 5
#: Fresh errors below this share of the stated ones are not worth those tests.
_LEAST_FRESH = 0.25


def conclude(
    run: Run,
    stop: Stop | None,
    data: Sequence[Any],
    mesh: Any,
    baseline: Result | None,
    places: Any,
    order: np.ndarray,
) -> SeriesResult:
    """``stop`` is why the run ended before it had settled, if it did.

    The members are in the run's ``order``, until they are `restored`.
    """
    history = dict(zip(HISTORY, run.history.T, strict=True))
    history["solves"] = history["solves"].astype(int)
    flagged = run.noise.outliers(run.readings.used) | run.given_up
    coverage = np.sqrt(run.sensitivities.curvatures(run.readings.precisions**2))
    results = [
        _member(run, k, member, flagged[k], coverage[k], stop, history, mesh, baseline)
        for k, member in enumerate(data)
    ]
    if baseline is not None:
        results[0] = baseline
    if stop is None:
        failed = [k for k, result in enumerate(results) if not result.converged]
        if failed:
            first = results[failed[0]]
            which = f"member {order[failed[0]]}" + f" and {len(failed) - 1} more" * (
                len(failed) > 1
            )
            stop = Stop(first.reason or Reason.RULE_FAILED, f"{which}: {first.status}")
        else:
            stop = _fit_of(np.median(run.noise.scales), run.setup.shared)
    return SeriesResult(
        results=tuple(results),
        places=places,
        converged=stop.converged,
        status=stop.status,
        reason=stop.reason,
        noise_scales=run.noise.scales,
        modelling_error=run.noise.mismodelled,
        odd=run.odd,
        history=history,
    )


def restored(series: SeriesResult, order: np.ndarray) -> SeriesResult:
    """Put members that were fitted in another order back in the user's."""
    if (np.diff(order) > 0).all():
        return series
    back, ensemble = np.argsort(order), series.change_ensemble
    if ensemble is not None:
        changes = ensemble.models.reshape(len(ensemble.models), order.size, -1)[:, back]
        ensemble = replace(ensemble, models=(changes - changes[:, :1]).reshape(len(changes), -1))
    return replace(
        series,
        results=tuple(series.results[k] for k in back),
        noise_scales=series.noise_scales[back],
        odd=series.odd[back],
        change_ensemble=ensemble,
    )


def _fit_of(noise: float, shared: bool) -> Stop:
    stop = Stop.of(Reason.FITTED)
    if noise > _NOISIER:
        stop = Stop.of(Reason.NOISIER, f"{noise:.2g}")
    elif shared:
        stop = Stop.of(Reason.NOISE_FOUND, f"{noise:.2g}")
        stop = Stop(stop.reason, f"{stop.status} once shared errors have cancelled")
    return stop.adding(Stop.of(Reason.SETTLED).status)


def _shortfall(run: Run, k: int) -> float:
    """By how many times its noise a member is missed, if it could do far better alone; or 0."""
    used, fresh = run.readings.used[k], run.noise.scales[k]
    least, surprises = _LEAST_FRESH if run.setup.shared else 1.0, run.noise.surprises[k, used]
    lost = np.sum(beyond_noise(fresh * surprises, max(fresh, least)))
    many = max(_MANY * used.sum(), _SEVERAL)
    if fresh <= _UNFITTED * least and lost <= many:
        return 0.0
    offsets = run.offsets - run.noise.errors.shared(run.offsets)
    verdict = alone(run.readings, offsets, run.sensitivities, k, least)
    if fresh <= _UNFITTED * verdict.noise and lost <= many + verdict.outliers.sum():
        return 0.0
    return fresh * mean_square(surprises[~verdict.outliers]) ** 0.5 / verdict.noise


def _member(
    run: Run,
    k: int,
    data: Any,
    flagged: np.ndarray,
    coverage: np.ndarray,
    stop: Stop | None,
    history: dict[str, np.ndarray],
    mesh: Any,
    baseline: Result | None,
) -> Result:
    setup, columns = run.setup, run.readings.columns[k]
    predicted = run.predicted[k, columns]
    model, fresh, used = run.models[k], run.noise.scales[k], np.isfinite(data.standard_deviation)
    residuals = (predicted - data.dobs) / data.standard_deviation
    noise, outliers = fresh, flagged[columns] & used
    if baseline is not None:  # a reading can be bad in every survey, and still show the change
        noise = max(noise_scale(residuals[used]), 1.0)
        outliers[used] |= beyond_noise(residuals[used], noise)
    if stop is None:
        stop = _fit_of(fresh, setup.shared)
        bounded = ((model <= setup.lower) | (model >= setup.upper)) & (setup.lower < setup.upper)
        if shortfall := _shortfall(run, k):
            stop = Stop.of(Reason.BOUNDS if bounded.any() else Reason.UNFITTED, shortfall)
        elif baseline is not None and not baseline.converged:
            reason = baseline.reason or Reason.RULE_FAILED
            stop = Stop(reason, f"the first survey did not converge: {baseline.status}")
    steps = [r[columns][used] for r in run.residuals[:, k]]
    cuts = [beyond_noise(r, max(noise_scale(r), 1.0)) for r in steps]
    own = {
        "chi2": np.array([mean_square(r) for r in steps]),
        "chi2_inliers": np.array([mean_square(r[~c]) for r, c in zip(steps, cuts, strict=True)]),
        "n_outliers": np.array([cut.sum() for cut in cuts], int),
    }
    return Result(
        model=model,
        predicted=predicted,
        residuals=residuals,
        outliers=outliers,
        weights=run.noise.weights[k, columns],
        data_set=np.where(used, 0, -1),
        noise_scales=np.array([noise]),
        beta=setup.within.strength,
        converged=stop.converged,
        status=stop.status,
        reason=stop.reason,
        history={key: history[key] for key in ("beta", "phi_d", "phi_m", "change", "solves")} | own,
        thresholds=np.array(setup.within.thresholds + setup.tie.thresholds),
        coverage=coverage,
        ground="undecided" if baseline is None else baseline.ground,
        observed=np.array(data.dobs, dtype=float),
        mesh=mesh.mesh,
        active_cells=mesh.active_cells,
    )


def with_ensembles(
    series: SeriesResult, run: Run, offsets: np.ndarray, seconds: float
) -> SeriesResult:
    """Give each member its ensemble. Repeated surveys add their change to the first one's."""
    setup, results = run.setup, list(series.results)
    stacks = np.clip(run.models + offsets, setup.lower, setup.upper)
    changes = stacks - stacks[:, :1]
    doubt = "The inversion did not converge, so the intervals may be far off."
    notes, first = () if series.converged else (doubt,), results[0].ensemble
    for k in range(int(setup.shared), len(results)):
        if not setup.shared:
            ensemble = Ensemble(stacks[:, k], notes=notes, seconds=seconds / len(results))
        elif first is None:
            continue
        else:
            models = first.models + np.resize(changes[:, k], first.models.shape)
            ensemble = Ensemble(
                np.clip(models, setup.lower, setup.upper),
                notes=tuple(dict.fromkeys(first.notes + notes)),
                seconds=seconds / (len(results) - 1),
            )
        results[k] = replace(results[k], ensemble=ensemble)
    whole = Ensemble(changes.reshape(len(changes), -1), notes=notes, seconds=seconds)
    return replace(series, results=tuple(results), change_ensemble=whole)
