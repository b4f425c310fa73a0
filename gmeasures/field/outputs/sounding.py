"""The panels of a sounding: its layers with their intervals, and its curve."""

from typing import Any

import numpy as np

from ..fit import PROBABILITY, Fit
from ..outcome import Outcome
from ..problems.borehole import log_positions
from ..problems.interfaces import in_ground
from . import data_panels, style
from .section import BELOW_REACH, Boundary

#: A band is cut off this many times beyond the model's own range, which it would else squeeze.
_WIDEST_BAND = 10.0


def profile(ax: Any, outcome: Outcome, fit: Fit) -> None:
    """Draw one property against depth."""
    ground = outcome.ground
    reach, edges = float(ground.reach(outcome.visibility)), ground.depths
    bottom = min(BELOW_REACH * reach, edges[-1]) or edges[-1]
    ax.stairs(fit.values, edges, orientation="horizontal", baseline=None, lw=2, label="model")
    ax.axhline(reach, color="k", ls="--", lw=1, label="depth the data reach")
    inside = edges[:-1] < bottom
    shown = fit.values[inside]
    if fit.interval:
        low, high = fit.interval["low"], fit.interval["high"]
        band = {"fill": True, "color": "C0", "alpha": 0.22, "label": f"{PROBABILITY:.0%} interval"}
        ax.stairs(high, edges, baseline=low, orientation="horizontal", **band)
        limits = shown.min() / _WIDEST_BAND, shown.max() * _WIDEST_BAND
        shown = np.clip(np.r_[shown, low[inside], high[inside]], *limits)
    else:
        ax.axhspan(reach, bottom, color="white", alpha=0.7, zorder=2)
    if outcome.log is not None and fit is outcome:
        ax.plot(outcome.log.resistivity, log_positions(ground, outcome.log)[1], "k.", label="log")
        shown = np.r_[shown, outcome.log.resistivity]
    for index, points in enumerate(in_ground(ground.problem)):
        ax.axhline(points.item(), **style.interface(index, fit.result.ignored_interfaces))
    ax.set(xlabel=style.label(fit), ylabel="depth (m)", ylim=(bottom, 0))
    if fit.logarithmic:
        ax.set(xscale="log", xlim=(shown.min() / 1.5, shown.max() * 1.5))
        style.plain_ticks(ax.xaxis, *ax.get_xlim())
    else:
        ax.set_xlim(0, 1.1 * shown.max() or 1)
    if outcome.data.kind == "ves":  # whose spacings, and so its resolution, grow in proportion
        top = 4 * edges[1]
        ax.set(yscale="log", ylim=(max(bottom, 2 * top), top))
        style.plain_ticks(ax.yaxis, top, bottom)
    ax.grid(alpha=0.3)


def boundary_band(ax: Any, boundary: Boundary) -> None:
    """Mark on a profile the depth at which it crosses a resistivity."""
    level, columns = boundary
    text = f"depth to {level:g} Ωm; absent in {columns['probability_absent'][0]:.0%}"
    ax.axhspan(*np.nan_to_num([*columns["low"], *columns["high"]]), color="C3", alpha=0.2, lw=0)
    ax.plot(ax.get_xlim(), columns["depth"].repeat(2), color="C3", lw=1.2, label=text)


def decay(ax: Any, below: Any, fit: Fit) -> None:
    """Draw the gates of a TEM sounding, and `below` them the residuals."""
    data, rows = fit.data, fit.rows
    time, size, used = 1e3 * data.row_locations["time"], abs(rows["observed"]), rows["used"]
    size = np.where(size > 0, size, np.nan)
    _observed(ax, time, size, rows["uncertainty"], rows)
    if (negative := rows["observed"] < 0).any():
        ax.plot(time[negative], size[negative], "_", color="C3", ms=10, label="negative")
    # Each source and receiver is one curve, whose times start again.
    first = np.unique(data.row_datum[used], return_index=True)[1]
    t, predicted = time[used][first], abs(rows["predicted"][used][first])
    _predicted(ax, t, predicted, np.diff(t) <= 0)
    ax.set(yscale="log", ylim=(np.nanmin(size) / 3, np.nanmax(size) * 3))
    style.plain_ticks(ax.yaxis, *ax.get_ylim())
    ax.set_ylabel(f"{data.quantity} ({data.unit})", parse_math=False)
    stacked = data.to_rows(fit.result.residuals) * np.sign(data.row_scale)
    data_panels.residuals(below, time, rows | {"residual": stacked}, "time (ms)")
    _share_abscissa(ax, below)


def curve(ax: Any, below: Any, fit: Fit, levelled: bool = False) -> None:
    """Draw the readings of a DC sounding, and `below` them the residuals."""
    rows, ab2, mn2 = fit.rows, fit.data.row_locations["ab2"], fit.data.row_locations["mn2"]
    observed, predicted = data_panels.apparent(fit).values()
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = rows["uncertainty"] * (abs(observed / rows["observed"]) if fit.logarithmic else 1)
    _observed(ax, ab2, observed, errors, rows)
    order = np.lexsort((ab2, mn2) if levelled else (mn2, ab2))
    _predicted(ax, ab2[order], predicted[order], levelled & (np.diff(mn2[order]) != 0))
    ax.set_ylabel(f"apparent {style.label(fit)}")
    if fit.logarithmic:
        low, high = np.nanmin(observed) / 1.5, np.nanmax(observed) * 1.5
        ax.set(yscale="log", ylim=(low, high * (high / low) ** 0.12))  # with room for the factors
        style.plain_ticks(ax.yaxis, *ax.get_ylim())
    data_panels.residuals(below, ab2, rows, "AB/2 (m)")
    _share_abscissa(ax, below)


def name_segments(ax: Any, outcome: Outcome) -> None:
    """Write beside each segment of a Schlumberger curve the factor of its jump."""
    places, observed = outcome.data.row_locations, data_panels.apparent(outcome)["observed"]
    for segment in outcome.segments:
        rows = (places["mn2"] == segment.mn2) & outcome.rows["used"]
        middle = np.median(places["ab2"][rows]), np.median(observed[rows])
        text = f"MN/2 {segment.mn2:g} m\n× {segment.factor:.2f}"
        ax.annotate(text, middle, (0, 14), textcoords="offset points", ha="center", size="small")


def _observed(ax: Any, x: np.ndarray, y: np.ndarray, errors: np.ndarray, rows: dict) -> None:
    used = rows["used"]
    ax.errorbar(x[used], y[used], errors[used], fmt=".", elinewidth=0.6, label="observed")
    style.mark(ax, x, y, rows)


def _predicted(ax: Any, x: np.ndarray, y: np.ndarray, ends: np.ndarray) -> None:
    """Draw a line that is broken after each point for which `ends` is true."""
    broken = (np.insert(values, np.flatnonzero(ends) + 1, np.nan) for values in (x, y))
    ax.plot(*broken, color="C1", lw=1.2, label="predicted", zorder=3)


def _share_abscissa(ax: Any, below: Any) -> None:
    ax.set_xscale("log")
    below.set(xscale="log", xlim=ax.get_xlim())
    for axes in (ax, below):
        style.plain_ticks(axes.xaxis, *ax.get_xlim())
    ax.legend(ncols=5, **style.ABOVE)
