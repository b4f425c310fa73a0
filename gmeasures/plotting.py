"""Figures of a result. Each function draws on the axes it is given, or on new ones."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ._cells import active_mask
from ._simpeg import mesh_type

_GOOD, _BAD, _FIT = "0.35", "tab:red", "tab:blue"
_IN_A_DECADE = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plot_result(result: Any, label: str) -> Any:
    """Draw the model, the data with their fit, the residuals and the convergence."""
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    if result.is_vector:
        _plot_vectors(result, "Amplitude" if label == "Model" else label, axes[0, 0])
    else:
        plot_model(result.mesh, result.model, result.active_cells, label, axes[0, 0])
    if result.ensemble is not None and axes[0, 0].patches:  # a profile
        _plot_band(result, axes[0, 0])
    _plot_fit(result, axes[0, 1])
    plot_residuals(result, axes[1, 1])
    plot_convergence(result.history, axes[1, 0])
    verdict = "Converged" if result.converged else "Not converged"
    figure.suptitle(f"{verdict}: {result.status}", fontsize="medium", wrap=True, parse_math=False)
    return figure


def plot_model(
    mesh: Any, model: np.ndarray, active_cells: Any = None, label: str = "Model", ax: Any = None
) -> Any:
    """Draw a model as a profile, a section, or a vertical cut through its strongest anomaly.

    A section leaves out the padding cells, as far as the model hardly changes across them.
    """
    ax = ax or plt.subplots()[1]
    cells = np.full(mesh.n_cells, np.nan)
    active = slice(None) if active_cells is None else active_cells
    flat = mesh.dim < 3 or getattr(mesh, "is_symmetric", False)
    # A mapping may lie between the model and the mesh, and discretize cannot cut every mesh.
    if model.size != cells[active].size or not (flat or mesh_type(mesh) in ("TENSOR", "TREE")):
        ax.plot(model, color=_FIT)
        ax.set(xlabel="Parameter", ylabel=label)
        return ax
    cells[active] = model
    if mesh.dim == 1:
        ax.stairs(cells, mesh.nodes_x, baseline=None, color=_FIT)
        ax.set(xlabel="Position (m)", ylabel=label)
        return ax
    if flat:
        image, title = mesh.plot_image(cells, ax=ax)[0], ""
    else:
        index = _cut(mesh, cells)
        image = mesh.plot_slice(cells, normal="Y", ind=index, ax=ax)[0]
        title = f"y = {mesh.cell_centers_y[index]:.8g} m"
    ax.set(xlabel="x (m)", ylabel="z (m)", title=title)
    if mesh_type(mesh) in ("TENSOR", "TREE"):
        ax.set(xlim=_core(mesh, cells, 0), ylim=_core(mesh, cells, mesh.dim - 1))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)  # map coordinates are long
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def _cut(mesh: Any, cells: np.ndarray) -> int:
    """The index along y of the section through the strongest anomaly."""
    excess = np.abs(cells - np.nanmedian(cells))
    strong = np.flatnonzero(excess >= 0.8 * np.nanmax(excess))
    y = np.median(mesh.cell_centers[strong, 1])
    return int(np.clip(np.searchsorted(mesh.nodes_y, y) - 1, 0, None))


def _plot_vectors(result: Any, label: str, ax: Any) -> None:
    """Draw the amplitude, and on it the part of each strong vector that lies in the section."""
    mesh, amplitude = result.mesh, result.amplitude
    plot_model(mesh, amplitude, result.active_cells, label, ax)
    if mesh.dim < 3 or mesh_type(mesh) not in ("TENSOR", "TREE") or not amplitude.any():
        return
    active, cells = active_mask(mesh, result.active_cells), np.full(mesh.n_cells, np.nan)
    cells[active] = amplitude
    centers, widths = mesh.cell_centers[active], mesh.h_gridded[active]
    crossed = abs(centers[:, 1] - mesh.cell_centers_y[_cut(mesh, cells)]) < widths[:, 1] / 2
    shown = crossed & (amplitude > 0.1 * amplitude.max())
    arrows = 0.9 * widths[:, :1] * result.vectors / amplitude.max()
    style = {"pivot": "middle", "color": "white", "edgecolor": "k", "linewidth": 0.4}
    scale = {"angles": "xy", "scale_units": "xy", "scale": 1}
    ax.quiver(*centers[shown, ::2].T, *arrows[shown, ::2].T, **style, **scale)
    angles = "inclination {:.0f}°, declination {:.0f}°".format(*result.direction())
    ax.set(title=f"{ax.get_title()}; {angles}", aspect=1)


def _core(mesh: Any, cells: np.ndarray, axis: int) -> tuple[float, float]:
    """The extent, along an axis, of the fine cells and of any between which the model changes."""
    widths, centers = mesh.h_gridded[:, axis], mesh.cell_centers[:, axis]
    difference = getattr(mesh, "stencil_cell_gradient_" + "xyz"[axis])
    jumps = np.abs(difference @ cells) > 0.05 * (np.nanmax(cells) - np.nanmin(cells))
    shown = (widths < 3.5 * widths.min()) | (abs(difference).T @ jumps > 0)
    return (centers - widths / 2)[shown].min(), (centers + widths / 2)[shown].max()


def plot_residuals(result: Any, ax: Any = None) -> Any:
    """Draw the normalised residuals, on a scale that is linear within 3 deviations."""
    ax = ax or plt.subplots()[1]
    ax.axhspan(-1, 1, color="0.9", linewidth=0)
    _scatter(ax, result, result.residuals)
    ax.set_yscale("symlog", linthresh=3, linscale=1.5)
    reach = 1.3 * max(3, np.abs(result.residuals).max())
    ticks = [1, 3, *10 ** np.arange(1, np.log10(reach), 1 + np.log10(reach) // 4)]
    ticks = [*(-tick for tick in ticks), 0, *ticks]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlabel="Datum", ylabel="Residual (standard deviations)", ylim=(-reach, reach))
    return ax


def plot_convergence(history: dict[str, np.ndarray], ax: Any = None) -> Any:
    """Draw χ² per datum, of all data and of the good ones, and β, against the iteration."""
    ax = ax or plt.subplots()[1]
    steps = np.arange(1, len(history["beta"]) + 1)
    ax.axhline(1, color="0.8", linewidth=1)
    lines = ax.plot(steps, history["chi2"], "o-", color=_BAD, markersize=4, label="χ², all data")
    lines += ax.plot(steps, history["chi2_inliers"], ".-", color=_FIT, label="χ², without outliers")
    ax.set(xlabel="Iteration", ylabel="χ² per datum", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if steps.size and history["chi2"].max() < 30 * min(history["chi2_inliers"].min(), 1):
        ax.set(yscale="linear", ylim=(0, 1.08 * max(history["chi2"].max(), 1)))
    twin = ax.twinx()
    lines += twin.plot(steps, history["beta"], ":", color=_GOOD, label="β (right axis)")
    twin.set(ylabel="β", yscale="log" if steps.size else "linear")
    if steps.size and (span := history["beta"].max() / history["beta"].min()) < 3:
        middle = history["beta"].min() * np.sqrt(span)
        twin.set_ylim(middle / 2, middle * 2)
    for axes in ax, twin:
        if steps.size and axes.get_yscale() == "log":
            plain_ticks(axes.yaxis, *axes.get_ylim())
    # Within the frame, a legend would avoid the curves of only one of the two axes.
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "borderaxespad": 0}
    twin.legend(handles=lines, fontsize="small", frameon=False, columnspacing=1, **above)
    return ax


def plot_l_curve(curve: np.ndarray, beta: float, ax: Any = None) -> Any:
    """Draw rows of β, φ_d and φ_m as an L-curve, and mark the one nearest to ``beta``."""
    ax = ax or plt.subplots()[1]
    chosen = curve[np.argmin(np.abs(np.log(curve[:, 0] / beta)))]
    ax.loglog(curve[:, 2], curve[:, 1], ".-", color=_FIT)
    ax.plot(chosen[2], chosen[1], "o", color=_BAD, label=f"β = {beta:.3g}")
    ax.set(xlabel=r"Model term $\phi_m$", ylabel=r"Data misfit $\phi_d$")
    ax.legend()
    return ax


def plain_ticks(axis: Any, *limits: float) -> None:
    """Number a logarithmic axis plainly, to suit its present ``limits`` or others."""
    low, high = sorted(limits or axis.get_view_interval())
    decades, room = np.log10(high / low), min(1.3 * axis.get_tick_space(), 9)
    subs = next((subs for subs in _IN_A_DECADE if len(subs) * decades < room), None)
    axis.set_major_locator(LogLocator(subs=subs, numticks=99) if subs else LogLocator())
    axis.set_major_formatter("{x:g}" if low > 1e-4 and high < 1e6 else _power_of_ten)
    axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _: object) -> str:
    """In plain text, since Matplotlib is slow to set its first formula."""
    factor, exponent = f"{value:.4e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if float(factor) == 1 else f"{float(factor):g}×{power}"


def _plot_band(result: Any, ax: Any) -> None:
    low, high = np.full((2, result.mesh.n_cells), np.nan)
    active = slice(None) if result.active_cells is None else result.active_cells
    low[active], high[active] = result.ensemble.interval(0.9)
    style = {"fill": True, "color": _FIT, "alpha": 0.2, "linewidth": 0, "label": "90 % interval"}
    ax.stairs(high, result.mesh.nodes_x, baseline=low, **style)
    ax.use_sticky_edges = False
    ax.legend(fontsize="small")


def _plot_fit(result: Any, ax: Any) -> None:
    _scatter(ax, result, result.observed)
    ax.plot(result.predicted, color=_FIT, linewidth=1, label="predicted", zorder=1)
    sizes = np.abs(result.predicted)
    if sizes.min() > 0 and np.percentile(sizes, 90) > 100 * np.percentile(sizes, 10):
        if (result.observed[result.data_set >= 0] > 0).all():
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=np.percentile(sizes, 10))
    ax.set(xlabel="Datum", ylabel="Data")
    ax.legend(fontsize="small")


def _scatter(ax: Any, result: Any, values: np.ndarray) -> None:
    good = np.flatnonzero((result.data_set >= 0) & ~result.outliers)
    bad = np.flatnonzero(result.outliers)
    ax.plot(good, values[good], ".", color=_GOOD, markersize=3, label="observed")
    ax.plot(bad, values[bad], "x", color=_BAD, label=f"outliers ({bad.size})")
