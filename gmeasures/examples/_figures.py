"""The look that the examples' figures share."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from ..plotting import plain_ticks

_COLOURS = ("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#7f3c8d", "#8c6d31")
TRUTH, DATA, OUTLIER = "0.86", "0.15", "#d62728"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def panels(rows: int, columns: int, size: tuple[float, float], **kwargs: Any) -> tuple[Any, Any]:
    """A figure and its 2-D array of axes."""
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **kwargs
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def title(ax: Any, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium")


def observations(ax: Any, x: np.ndarray, values: np.ndarray, outliers: np.ndarray) -> None:
    """Draw the data as dots, with a ring round those that were spoiled."""
    ax.plot(x, values, ".", color=DATA, markersize=6, label="observed", zorder=3)
    if outliers.any():
        ring = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 1.4}
        ax.plot(x[outliers], values[outliers], "o", color=OUTLIER, label="outliers", **ring)


def inside(mesh: Any, box: tuple[float, ...]) -> np.ndarray:
    """The cells whose centres lie in a box, given by its two limits along each axis."""
    low, high = np.reshape(box, (-1, 2)).T
    return ((mesh.cell_centers > low) & (mesh.cell_centers < high)).all(axis=1)


def resistivity_shades(low: float, high: float) -> dict[str, Any]:
    """A logarithmic colour scale, on which conductors are warm."""
    return {"norm": LogNorm(low, high), "cmap": "RdYlBu"}


def section(
    ax: Any, mesh: Any, values: np.ndarray, view: tuple, label: str, shades: dict[str, Any]
) -> Any:
    """Draw a vertical section of a tensor mesh or a quadtree, to scale. Return the image."""
    image = mesh.plot_image(values, ax=ax, pcolor_opts={**shades, "antialiased": False})[0]
    ax.set(xlim=view[:2], ylim=view[2:], xlabel="", ylabel="", title="", aspect="equal")
    ax.yaxis.set_major_formatter(lambda z, _: f"{0 - z:g}")
    title(ax, label)
    return image


def outline(ax: Any, box: tuple) -> None:
    left, right, bottom, top = box
    style: dict[str, Any] = {"fill": False, "color": "k", "linestyle": "--", "linewidth": 1.2}
    ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **style))


def sensors(ax: Any, x: np.ndarray, z: np.ndarray) -> None:
    ax.plot(x, z, "o", color="w", markeredgecolor="k", markersize=4, clip_on=False, zorder=4)


def finish_sections(figure: Any, axes: np.ndarray, used: int, image: Any, unit: str = "m") -> None:
    """Label the first ``used`` panels, remove the others, and add the colour bar."""
    columns = axes.shape[1]
    for index, ax in enumerate(axes.flat):
        if index >= used:
            ax.set_axis_off()
        if index + columns >= used:
            ax.set_xlabel(f"Distance ({unit})")
        if index % columns == 0 and not ax.get_ylabel():
            ax.set_ylabel(f"Depth ({unit})")
    colour_bar(figure, axes, image, "Resistivity (Ωm)")


def colour_bar(figure: Any, axes: np.ndarray, image: Any, label: str) -> None:
    bar = figure.colorbar(image, ax=axes, label=label, shrink=0.7, extend="both", pad=0.02)
    plain_ticks(bar.ax.yaxis)


def convergence(
    ax: Any, results: Mapping[str, Any], column: str, label: str, target: float | None = None
) -> None:
    """Draw one column of each result's history against the iteration."""
    for k, (name, result) in enumerate(results.items()):
        values = result.history[column]
        steps = np.arange(len(values)) + 1
        # A later run may retrace an earlier one, which therefore stays on top.
        ax.semilogy(steps, values, ".-", color=colour(k), label=name, zorder=3 - k / 10)
    if target:
        ax.axhline(target, color="0.6", linestyle=":", label="target")
    ax.set(xlabel="Iteration", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_ticks(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
