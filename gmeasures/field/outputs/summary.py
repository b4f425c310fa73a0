"""The content of summary.json."""

from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from ... import __version__
from ..fit import Fit
from ..outcome import Outcome
from ..settings import Settings


def summarise(outcome: Outcome, settings: Settings, source: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures of an inversion, and what is needed to repeat it."""
    reach = outcome.ground.reach(outcome.visibility)
    summary = {
        "name": outcome.data.name,
        "kind": outcome.data.kind,
        **_figures(outcome),
        "depth_of_investigation": float(f"{np.max(reach):.4g}"),
        "suspect_electrodes": [
            electrode.position | {"reason": electrode.reason}
            for electrode in outcome.suspect_electrodes
        ],
        "warnings": outcome.warnings,
        "interrupted": any(fit.interrupted for fit in outcome.fits.values()),
    }
    if outcome.chargeability is not None:
        summary["chargeability"] = _figures(outcome.chargeability)
    if outcome.segments:
        summary["segments"] = [asdict(segment) for segment in outcome.segments]
    if (pairs := outcome.data.reciprocals) is not None:
        summary["reciprocals"] = {
            "n_pairs": len(pairs.rows),
            "n_discordant": int(pairs.discordant.sum()),
            "absolute": pairs.absolute,
            "relative": pairs.relative,
        }
    return summary | {
        **source,
        "settings": settings.record(),
        "version": __version__,
        "libraries": {name: version(name) for name in ("simpeg", "discretize", "numpy", "scipy")},
    }


def _figures(fit: Fit) -> dict[str, Any]:
    data, result, rows = fit.data, fit.result, fit.rows
    return {
        "converged": bool(result.converged),
        "status": "; ".join(filter(None, (result.status, fit.misfit_warning, *fit.doubts))),
        "ground": result.ground,
        "fits": not fit.misfit_warning,
        "n_data": len(rows["used"]),
        "n_used": int(rows["used"].sum()),
        "n_outliers": int(rows["outlier"].sum()),
        "chi2": _number(result.chi2),
        "chi2_inliers": _number(result.chi2_inliers),
        "iterations": int(result.iterations),
        "seconds": round(fit.elapsed - fit.appraisal_seconds, 3),
        "appraisal_seconds": round(fit.appraisal_seconds, 3),
        "beta": _number(result.beta),
        "noise_scale": _number(result.noise_scale),
        "noise_floor": _number(result.noise_floors.max()),
        "quantity": data.quantity,
        "unit": data.unit,
        "errors_stated": data.errors_stated,
        "notes": fit.notes,
    }


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
