"""The one-page figure of a field inversion: the model, the data and their fit, and convergence."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy.ndimage import median_filter

from ...plotting import plot_convergence
from ..io.electrodes import distinct, geometric_factor, in_boreholes, median_depth
from ..outcome import Outcome, log_positions

_COLOURS = "viridis"
_RESISTIVITY = "resistivity (Ωm)"
_RESIDUAL = "residual / uncertainty"
_MARKS: dict[str, dict[str, Any]] = {
    "outlier": {"marker": "o", "mfc": "none", "mec": "k", "ms": 7, "mew": 0.8, "ls": ""},
    "set aside": {"marker": "x", "color": "0.45", "ms": 5, "ls": ""},
}


def draw(outcome: Outcome) -> Figure:
    """Return the figure, made without pyplot so that it needs no display and no clean-up."""
    figure = Figure(figsize=(12, 8 if outcome.ground.dim == 1 else 10), layout="constrained")
    (_sounding, _line, _volume)[outcome.ground.dim - 1](figure, outcome)
    result, rows = outcome.result, outcome.rows
    lines = [
        textwrap.shorten(outcome.data.name, 100),
        f"{rows['used'].sum()} of {len(rows['used'])} readings used; outliers: "
        f"{rows['outlier'].sum()}; χ² per datum {result.chi2:.3g}, "
        f"without outliers {result.chi2_inliers:.3g}",
    ]
    warnings = [
        outcome.misfit_warning,
        "" if result.converged else f"not converged: {result.status}",
    ]
    lines += [textwrap.fill(warning, 130) for warning in warnings if warning]
    colour = "firebrick" if any(warnings) else "black"
    figure.suptitle("\n".join(lines), parse_math=False, usetex=False, color=colour)
    return figure


def _line(figure: Figure, outcome: Outcome) -> None:
    electrodes = outcome.ground.arrays
    buried = in_boreholes(electrodes)
    axes: Any = figure.subplot_mosaic(
        [["model", "model"], ["a", "b"], ["c", "history"]], height_ratios=[1.9, 1, 1]
    )
    ground = outcome.ground
    norm = _model_norm(outcome)
    _section(axes["model"], outcome, norm, ...)
    axes["model"].plot(
        *ground.electrodes.T, "ko", ms=4, mec="w", mew=0.4, clip_on=False, label="electrodes"
    )
    if outcome.log is not None:
        across, depth = log_positions(ground, outcome.log)
        points = across[:, 0], ground.elevation(across) - depth
        axes["model"].plot(*points, "ks", ms=7, label="borehole log")
        style = {"norm": norm, "cmap": _COLOURS, "marker": "s", "s": 25, "lw": 0, "zorder": 3}
        axes["model"].scatter(*points, c=outcome.log.resistivity, **style)
    axes["model"].legend(loc="lower left", bbox_to_anchor=(0, 1.01), ncols=3, frameon=False)
    _colour_bar(figure, axes["model"], norm, _RESISTIVITY)
    axes["model"].set_anchor("C")
    (_scatter_plots if buried else _pseudosections)(outcome, *(axes[key] for key in "abc"))
    plot_convergence(outcome.result.history, axes["history"])


def _volume(figure: Figure, outcome: Outcome) -> None:
    halves: Any = figure.subfigures(2, height_ratios=[1.2, 1])
    top, bottom = halves
    ground, norm = outcome.ground, _model_norm(outcome)
    model, opacity = ground.grid(outcome.resistivity), _opacity(outcome)
    reach = ground.reach(outcome.visibility)
    axes = top.subplot_mosaic("0123;ssss", height_ratios=[1.3, 1])
    deepest = min(max(np.searchsorted(ground.depths[1:], reach.max()), 3), model.shape[-1] - 1)
    for key, layer in zip("0123", np.linspace(0, deepest, 4).round().astype(int), strict=True):
        ax = axes[key]
        ax.pcolormesh(*ground.across, _faded(model[..., layer].T, norm, opacity[..., layer].T))
        ax.plot(*ground.electrodes[:, :2].T, "k.", ms=2)
        depths = "{:.3g} to {:.3g} m deep".format(*ground.depths[layer : layer + 2])
        ax.set(title=depths, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    row = model.shape[1] // 2
    y = ground.across[1][row : row + 2].mean()
    for key in "0123":
        axes[key].axhline(y, color="k", lw=0.6)
    _section(axes["s"], outcome, norm, np.s_[:, row])
    axes["s"].set_title(f"section at y = {y:.8g} m")
    _colour_bar(top, list(axes.values()), norm, _RESISTIVITY)
    for ax in axes.values():
        ax.set_anchor("C")
    *fit, history = bottom.subplots(2, 2).ravel()
    _scatter_plots(outcome, *fit)
    plot_convergence(outcome.result.history, history)


def _sounding(figure: Figure, outcome: Outcome) -> None:
    axes = figure.subplot_mosaic("md;mr;mh", width_ratios=[1, 1.6], height_ratios=[5, 3, 3])
    ground, ax = outcome.ground, axes["m"]
    reach = float(ground.reach(outcome.visibility))
    bottom = min(1.4 * reach, ground.depths[-1]) or ground.depths[-1]
    ax.stairs(outcome.resistivity, ground.depths, orientation="horizontal", baseline=None, lw=2)
    ax.axhspan(reach, bottom, color="white", alpha=0.7, zorder=2)
    ax.axhline(reach, color="k", ls="--", lw=1, label="depth the data reach")
    shown = outcome.resistivity[ground.depths[:-1] < bottom]
    if outcome.log is not None:
        ax.plot(outcome.log.resistivity, log_positions(ground, outcome.log)[1], "k.", label="log")
        shown = np.r_[shown, outcome.log.resistivity]
    ax.set(xscale="log", xlabel=_RESISTIVITY, ylabel="depth (m)", ylim=(bottom, 0))
    ax.set_xlim(shown.min() / 2, shown.max() * 2)
    _plain_ticks(ax.xaxis, shown.min() / 2, shown.max() * 2)
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left")

    data, rows, ax = outcome.data, outcome.rows, axes["d"]
    time, size, used = 1e3 * data.row_locations["time"], abs(rows["observed"]), rows["used"]
    size = np.where(size > 0, size, np.nan)
    style: dict[str, Any] = {"fmt": ".", "elinewidth": 0.6, "color": "C0", "label": "observed"}
    ax.errorbar(time[used], size[used], rows["uncertainty"][used], **style)
    if (negative := rows["observed"] < 0).any():
        ax.plot(time[negative], size[negative], "_", color="C3", ms=10, label="negative")
    _mark(ax, time, size, rows)
    # Each source and receiver is one curve, whose times start again.
    first = np.unique(data.row_datum[used], return_index=True)[1]
    t, predicted = time[used][first], abs(rows["predicted"][used][first])
    breaks = np.flatnonzero(np.diff(t) <= 0) + 1
    curve = np.insert(t, breaks, np.nan), np.insert(predicted, breaks, np.nan)
    ax.plot(*curve, color="C1", lw=1.2, label="predicted", zorder=3)
    ax.set(xscale="log", yscale="log", ylim=(np.nanmin(size) / 3, np.nanmax(size) * 3))
    ax.set_ylabel(f"{data.quantity} ({data.unit})", parse_math=False)
    ax.legend(loc="upper right")
    axes["r"].set(xscale="log", xlim=ax.get_xlim())
    stacked = data.to_rows(outcome.result.residuals) * np.sign(data.row_scale)
    _residuals(axes["r"], time, rows | {"residual": stacked}, "time (ms)")
    for key in "dr":
        _plain_ticks(axes[key].xaxis, *ax.get_xlim())
    plot_convergence(outcome.result.history, axes["h"])


def _opacity(outcome: Outcome) -> np.ndarray:
    """Solid where the data reach, and faint from a third of that visibility."""
    return np.interp(outcome.visibility, [1 / 3, 1], [0.2, 1.0])


def _faded(values: np.ndarray, norm: LogNorm, opacity: np.ndarray) -> np.ndarray:
    """Colours mixed with white. Transparent cells would show seams where they slope."""
    return 1 - opacity[..., None] * (1 - ScalarMappable(norm, _COLOURS).to_rgba(values))


def _model_norm(outcome: Outcome) -> LogNorm:
    values = outcome.ground.grid(outcome.resistivity)
    seen = outcome.visibility >= 1
    return _log_norm(values[seen] if seen.any() else outcome.resistivity)


def _log_norm(values: np.ndarray) -> LogNorm:
    """Span nearly all the values, but at least a factor of 2, so that noise is not coloured in."""
    low, high = np.percentile(values, [1, 99])
    spare = max(np.sqrt(2 * low / high), (high / low) ** 0.05)
    return LogNorm(low / spare, high * spare)


def _plain_ticks(axis: Any, low: float, high: float) -> None:
    subs = (1,) if high > 1000 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _colour_bar(figure: Any, ax: Any, norm: Any, label: str) -> None:
    colours = ScalarMappable(norm, _COLOURS)
    bar = figure.colorbar(colours, ax=ax, label=label, extend="both", pad=0.015, shrink=0.9)
    _plain_ticks(bar.ax.yaxis, norm.vmin, norm.vmax)


def _section(ax: Any, outcome: Outcome, norm: LogNorm, index: Any) -> None:
    ground = outcome.ground
    x, surface = ground.across[0], ground.surface[index]
    z = surface[:, None] - ground.depths
    model, opacity = ground.grid(outcome.resistivity)[index], _opacity(outcome)[index]
    ax.pcolormesh(x[:, None] + 0 * z, z, _faded(model, norm, opacity))
    ax.plot(x, surface, "k", lw=0.6)
    reach = median_filter(ground.reach(outcome.visibility)[index], 5, mode="nearest")
    middle = (x[1:] + x[:-1]) / 2, (surface[1:] + surface[:-1]) / 2 - reach
    ax.plot(*middle, "k--", lw=1, label="depth the data reach")
    exaggeration = 2 if np.ptp(x) > 8 * np.ptp(z) else 1
    label = "z (m)" if exaggeration == 1 else "z (m), exaggerated 2×"
    ax.set(xlabel="x (m)", ylabel=label, aspect=exaggeration, xlim=x[[0, -1]])
    ax.ticklabel_format(useOffset=False, style="plain")


def _apparent(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of the observed and predicted apparent resistivity of each row."""
    rows, factor = outcome.rows, np.ones(())
    if outcome.data.quantity != "apparent resistivity":
        factor = geometric_factor(outcome.ground.arrays)
    values = abs(
        np.array([rows["observed"], rows["predicted"]]) * np.where(np.isinf(factor), np.nan, factor)
    )
    observed, predicted = np.where(values > 0, values, np.nan)
    return observed, predicted


def _pseudosections(outcome: Outcome, *axes: Any) -> None:
    electrodes, rows = outcome.ground.arrays, outcome.rows
    pairs = electrodes[..., 0].reshape(-1, 2, 2)
    x, depth = np.nanmean(pairs, axis=2).mean(axis=1), median_depth(electrodes)
    observed, predicted = _apparent(outcome)
    norm, used = _log_norm(observed[rows["used"]]), rows["used"]
    size = np.clip(330 / len(distinct(electrodes)), 2, 11) ** 2
    panels = (("observed", observed), ("predicted", predicted), ("residuals", rows["residual"]))
    for ax, (title, values) in zip(axes, panels, strict=True):
        style: dict[str, Any] = {"norm": norm, "cmap": _COLOURS}
        if title == "residuals":
            style = {"norm": Normalize(-4, 4), "cmap": "coolwarm"}
        points = ax.scatter(x[used], depth[used], size, values[used], marker="s", lw=0, **style)
        ax.set_title(title, loc="left")
        ax.set(xlabel="x (m)", ylabel="pseudo-depth (m)")
        ax.set(xlim=outcome.ground.across[0][[0, -1]], ylim=(1.08 * depth[used].max(), 0))
        ax.ticklabel_format(useOffset=False, style="plain")
        if title == "residuals":
            ax.figure.colorbar(points, ax=ax, label=_RESIDUAL, extend="both", pad=0.015)
            if _mark(ax, x, depth, rows):
                above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
                ax.legend(fontsize="small", ncols=2, frameon=False, **above)
        else:
            _colour_bar(ax.figure, ax, norm, f"apparent {_RESISTIVITY}")


def _scatter_plots(outcome: Outcome, cross: Any, sequence: Any, histogram: Any) -> None:
    """Show the fit of a survey that has no pseudosection."""
    rows, (observed, predicted) = outcome.rows, _apparent(outcome)
    used = rows["used"]
    cross.loglog(observed[used], predicted[used], ".", ms=3)
    ends = np.nanmin(observed[used]), np.nanmax(observed[used])
    cross.plot(ends, ends, "k", lw=0.6)
    if _mark(cross, observed, predicted, rows):
        cross.legend(loc="upper left")
    cross.set(title=f"apparent {_RESISTIVITY}", xlabel="observed", ylabel="predicted")
    _plain_ticks(cross.xaxis, *cross.get_xlim())
    _plain_ticks(cross.yaxis, *cross.get_ylim())
    _residuals(sequence, np.arange(1, len(used) + 1), rows, "reading")
    histogram.hist(np.clip(rows["residual"][used], -5, 5), np.linspace(-5, 5, 51))
    histogram.set(xlabel=_RESIDUAL, ylabel="readings")


def _residuals(ax: Any, x: np.ndarray, rows: dict[str, np.ndarray], label: str) -> None:
    residual = np.where(rows["used"], rows["residual"], np.nan)
    ax.axhspan(-1, 1, color="0.9")
    ax.plot(x, residual, ".", ms=4)
    _mark(ax, x, residual, rows)
    limit = max(4.0, 1.2 * np.nanmax(abs(residual)))
    if limit > 10:
        ax.set_yscale("symlog", linthresh=3)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=label, ylabel=_RESIDUAL, ylim=(-limit, limit))


def _mark(ax: Any, x: np.ndarray, y: np.ndarray, rows: dict[str, np.ndarray]) -> bool:
    """Mark the outliers and the rows set aside, and return whether there were any."""
    kinds = {"outlier": rows["outlier"], "set aside": ~rows["used"]}
    for label, chosen in kinds.items():
        if chosen.any():
            ax.plot(x[chosen], y[chosen], label=label, **_MARKS[label])
    return any(chosen.any() for chosen in kinds.values())
