"""The panels of a model under a line or an area: sections and slices, faded where it is unsure."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from scipy.ndimage import median_filter, uniform_filter

from ..fit import PROBABILITY, Fit
from ..outcome import Outcome
from ..problems.borehole import log_positions
from ..problems.interfaces import in_ground
from . import style

#: A resistivity, and the columns of boundary.csv.
Boundary = tuple[float, dict[str, np.ndarray]]

#: A resistivity is drawn solid if its interval spans at most the first factor, and faintest from
#: the second. They shrink with a colour scale of less than a decade, which shows finer detail.
_FADING_FACTORS = (3.0, 20.0)
#: The same for a chargeability, as shares of its colour scale.
_FADING_SHARES = (0.4, 1.2)
_FAINTEST = 0.2
#: Widths, reaches and a boundary's band are smoothed over this many columns.
_NEIGHBOURS = 5
#: A section or a profile ends at this multiple of the depth that the data reach.
BELOW_REACH = 1.35
#: A section that is this many times as wide as it is high has its heights exaggerated.
_FLATTEST = 7.0


class Shading:
    """One property on the grid: its colour scale and the opacity of each cell and its meaning."""

    def __init__(self, outcome: Outcome, fit: Fit) -> None:
        grid, seen = outcome.ground.grid, outcome.visibility >= 1
        self.fit, self.values = fit, grid(fit.values)
        self.scale: ScalarMappable = style.colours(fit, self.values[seen if seen.any() else ...])
        if not fit.interval:
            self.opacity = np.interp(outcome.visibility, [1 / 3, 1], [_FAINTEST, 1.0])
            self.caption = "faded where the data say little"
            return
        low, high = grid(fit.interval["low"]), grid(fit.interval["high"])
        least, greatest = self.scale.get_clim()
        if fit.logarithmic:
            width = np.log(high / low)
            limits = np.log(_FADING_FACTORS) * min(np.log10(greatest / least), 1)
            span = "a factor of {:.2g} to {:.2g}".format(*np.exp(limits))
        else:
            width, limits = high - low, np.multiply(_FADING_SHARES, greatest)
            span = "{:.3g} to {:.3g}".format(*limits)
        self.caption = f"fades as the {PROBABILITY:.0%} interval widens from {span}"
        # Each cell's width has its own error of sampling, which would show as streaks.
        width = uniform_filter(np.nan_to_num(width), _NEIGHBOURS, axes=range(width.ndim - 1))
        self.opacity = np.interp(width, limits, [1.0, _FAINTEST])

    def colours(self, index: Any) -> np.ndarray:
        """Return colours mixed with white. Transparent cells would show seams where they slope."""
        return 1 - self.opacity[index][..., None] * (1 - self.scale.to_rgba(self.values[index]))


def shown_depth(outcome: Outcome, boundary: Boundary | None = None) -> float:
    """Return the depth below which a section would show nothing that is known."""
    ground = outcome.ground
    electrodes = ground.electrodes
    depths = [_reach(outcome), ground.elevation(electrodes[:, :-1]) - electrodes[:, -1]]
    if outcome.log is not None:
        depths.append(log_positions(ground, outcome.log)[1])
    if boundary is not None:
        depths.append(boundary[1]["high"][boundary[1]["probability_absent"] < 0.5])
    deepest = np.nanmax(np.concatenate(depths, axis=None))
    # If the data see nothing, all of the model is shown, faded.
    return min(BELOW_REACH * deepest, ground.depths[-1]) if depths[0].any() else ground.depths[-1]


def proportions(outcome: Outcome, depth: float, index: Any = ...) -> tuple[float, int]:
    """Return a section's height over its width as drawn, and its vertical exaggeration."""
    ground = outcome.ground
    ratio = (np.ptp(ground.surface[index]) + depth) / np.ptp(ground.across[0])
    exaggeration = int(np.ceil(1 / (_FLATTEST * ratio)))
    return ratio * exaggeration, exaggeration


def section(ax: Any, outcome: Outcome, shading: Shading, depth: float, index: Any = ...) -> None:
    """Draw the model along a line, or along one row of cells, down to a depth."""
    ground = outcome.ground
    x, surface = ground.across[0], ground.surface[index]
    z = surface[:, None] - np.minimum(ground.depths, depth)
    ax.pcolormesh(x[:, None] + 0 * z, z, shading.colours(index))
    ax.plot(x, surface, "k", lw=0.6)
    reach = _middles(surface) - _reach(outcome)[index]
    ax.plot(_middles(x), reach, "k--", gapcolor="w", lw=1, label="depth the data reach")
    exaggeration = proportions(outcome, depth, index)[1]
    label = "z (m)" if exaggeration == 1 else f"z (m), exaggerated {exaggeration}×"
    ax.set(xlabel="x (m)", ylabel=label, aspect=exaggeration)
    ax.set(xlim=x[[0, -1]], ylim=(z.min(), z.max()))
    ax.ticklabel_format(useOffset=False, style="plain")


def line(ax: Any, outcome: Outcome, fit: Fit, depth: float, boundary: Boundary | None) -> None:
    """Draw one property under a line, with the electrodes and what else is known of it."""
    ground, shading = outcome.ground, Shading(outcome, fit)
    section(ax, outcome, shading, depth)
    ax.plot(*ground.electrodes.T, "ko", ms=4, mec="w", mew=0.4, clip_on=False, label="electrodes")
    _mark_suspects(ax, outcome, "xz")
    if outcome.log is not None and fit is outcome:
        across, below = log_positions(ground, outcome.log)
        points = across[:, 0], ground.elevation(across) - below
        ax.plot(*points, "ks", ms=7, label="borehole log")
        ax.scatter(*points, 25, shading.scale.to_rgba(outcome.log.resistivity), "s", lw=0, zorder=3)
    for index, (x, below) in enumerate(points.T for points in in_ground(ground.problem)):
        z = ground.elevation(x[:, None]) - below
        ax.plot(x, z, **style.interface(index, fit.result.ignored_interfaces))
    if boundary is not None and fit is outcome:
        _boundary_band(ax, _middles(ground.surface), boundary)
    above = style.ABOVE | {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.3}
    ax.legend(ncols=5, title=shading.caption, title_fontsize="small", alignment="left", **above)
    bar = ax.inset_axes((1.015, 0, 0.012 * max(1, 3 * proportions(outcome, depth)[0]), 1))
    style.colour_bar(ax.figure, shading.scale, style.label(fit), cax=bar)


def volume(figure: Any, outcome: Outcome, fit: Fit) -> None:
    """Draw four layers of a 3-D model, and a section through its middle."""
    ground, shading = outcome.ground, Shading(outcome, fit)
    axes = figure.subplot_mosaic("0123;ssss", height_ratios=[1.3, 1])
    _, n_rows, n_layers = shading.values.shape
    deepest = min(max(np.searchsorted(ground.depths[1:], _reach(outcome).max()), 3), n_layers - 1)
    y = _middles(ground.across[1])[n_rows // 2]
    for key, layer in zip("0123", np.linspace(0, deepest, 4).round().astype(int), strict=True):
        ax = axes[key]
        ax.pcolormesh(*ground.across, shading.colours(np.s_[..., layer]).swapaxes(0, 1))
        ax.plot(*ground.electrodes[:, :2].T, "k.", ms=2)
        _mark_suspects(ax, outcome, "xy")
        ax.axhline(y, color="k", lw=0.6)
        depths = "{:.3g} to {:.3g} m deep".format(*ground.depths[layer : layer + 2])
        ax.set(title=depths, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    section(axes["s"], outcome, shading, shown_depth(outcome), np.s_[:, n_rows // 2])
    axes["s"].set_title(f"section at y = {y:.8g} m; {shading.caption}", fontsize="medium")
    panels = list(axes.values())
    style.colour_bar(figure, shading.scale, style.label(fit), ax=panels, pad=0.015, shrink=0.9)
    for ax in panels:
        ax.set_anchor("C")


def _mark_suspects(ax: Any, outcome: Outcome, axes: str) -> None:
    if suspects := outcome.suspect_electrodes:
        points = ([electrode.position[axis] for electrode in suspects] for axis in axes)
        marks = {"ms": 10, "mfc": "red", "mec": "w", "clip_on": False, "zorder": 4}
        ax.plot(*points, "X", label="suspect electrodes", **marks)


def _boundary_band(ax: Any, surface: np.ndarray, boundary: Boundary) -> None:
    """The band is left out where the ground more likely does not cross at all."""
    level, columns = boundary
    x, likely = columns["x"], np.where(columns["probability_absent"] < 0.5, 1.0, np.nan)
    # The ends of an interval rest on a few members, and would jitter from column to column.
    ends = (np.nan_to_num(columns[key]) for key in ("low", "high"))
    low, high = (surface - likely * median_filter(end, _NEIGHBOURS, mode="nearest") for end in ends)
    band = {
        "fc": ("C3", 0.2),
        "ec": "C3",
        "lw": 0.8,
        "label": f"its {PROBABILITY:.0%} interval",
    }
    ax.plot(x, surface - columns["depth"], color="C3", lw=1.8, label=f"{level:g} Ωm", zorder=3)
    ax.fill_between(x, low, high, **band)


def _reach(outcome: Outcome) -> np.ndarray:
    return median_filter(outcome.ground.reach(outcome.visibility), _NEIGHBOURS, mode="nearest")


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
