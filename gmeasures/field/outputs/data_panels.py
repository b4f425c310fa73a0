"""The panels that show readings, their fit and their errors. Each draws in the axes it is given."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..fit import Fit
from ..io import Reciprocals
from ..io.electrodes import distinct, geometric_factor, median_depth, of_rows
from . import style


def apparent(fit: Fit) -> dict[str, np.ndarray]:
    """Return each row's observed and predicted chargeability, or size of apparent resistivity."""
    values = np.array([fit.rows["observed"], fit.rows["predicted"]])
    if fit.logarithmic:
        factor = np.ones(())
        if fit.data.quantity != "apparent resistivity":
            factor = geometric_factor(of_rows(fit.data.row_locations))
        values = abs(values * np.where(np.isinf(factor), np.nan, factor))
        values = np.where(values > 0, values, np.nan)
    return {"observed": values[0], "predicted": values[1]}


def pseudosection(ax: Any, fit: Fit, which: str) -> None:
    """Draw the ``observed`` or ``predicted`` readings of a line, or their ``residuals``."""
    electrodes, rows, used = of_rows(fit.data.row_locations), fit.rows, fit.rows["used"]
    x = np.nanmean(electrodes[..., 0].reshape(-1, 2, 2), axis=2).mean(axis=1)
    depth, points = median_depth(electrodes), distinct(electrodes)
    if which == "residuals":
        values, text = rows["residual"], style.RESIDUAL
        scale = ScalarMappable(Normalize(-4, 4), "coolwarm")
    else:
        readings, text = apparent(fit), f"apparent {style.label(fit)}"
        # Wild chargeabilities may be thousands of times the others.
        spanned = readings["observed" if fit.logarithmic else "predicted"][used]
        values, scale = readings[which], style.colours(fit, spanned)
    size = np.clip(330 / len(points), 2, 11) ** 2
    ax.scatter(x[used], depth[used], size, scale.to_rgba(values[used]), marker="s", lw=0)
    ax.set_title(which if fit.logarithmic else f"{which}, IP", loc="left")
    ax.set(xlabel="x (m)", ylabel="pseudo-depth (m)")
    ax.set(xlim=points[[0, -1], 0], ylim=(1.08 * depth[used].max(), 0))
    ax.ticklabel_format(useOffset=False, style="plain")
    style.colour_bar(ax.figure, scale, text, ax=ax, pad=0.015)
    if which == "residuals" and style.mark(ax, x, depth, rows):
        ax.legend(ncols=2, **style.ABOVE)


def cross_plot(ax: Any, fit: Fit) -> None:
    """Draw predicted against observed readings, for a survey that has no pseudosection."""
    (observed, predicted), used = apparent(fit).values(), fit.rows["used"]
    ax.plot(observed[used], predicted[used], ".", ms=3)
    ends = np.nanmin(observed[used]), np.nanmax(observed[used])
    ax.plot(ends, ends, "k", lw=0.6)
    if style.mark(ax, observed, predicted, fit.rows):
        ax.legend(loc="upper left")
    ax.set(title=f"apparent {style.label(fit)}", xlabel="observed", ylabel="predicted")
    if fit.logarithmic:
        ax.set(xscale="log", yscale="log")
        style.plain_ticks(ax.xaxis, *ax.get_xlim())
        style.plain_ticks(ax.yaxis, *ax.get_ylim())


def histogram(ax: Any, fit: Fit) -> None:
    """Draw the distribution of the residuals."""
    ax.hist(np.clip(fit.rows["residual"][fit.rows["used"]], -5, 5), np.linspace(-5, 5, 51))
    ax.set(xlabel=style.RESIDUAL, ylabel="readings")


def sequence(ax: Any, fit: Fit) -> None:
    """Draw the residuals in the file's order."""
    name = "reading" if fit.logarithmic else "IP reading"
    residuals(ax, np.arange(1, len(fit.rows["used"]) + 1), fit.rows, name)


def residuals(ax: Any, x: np.ndarray, rows: dict[str, np.ndarray], label: str) -> None:
    """Draw the residuals against `x`."""
    residual = np.where(rows["used"], rows["residual"], np.nan)
    ax.axhspan(-1, 1, color="0.9")
    ax.plot(x, residual, ".", ms=4)
    style.mark(ax, x, residual, rows)
    limit = max(4.0, 1.2 * np.nanmax(abs(residual)))
    if limit > 10:
        ax.set_yscale("symlog", linthresh=3)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=label, ylabel=style.RESIDUAL, ylim=(-limit, limit))


def error_model(ax: Any, pairs: Reciprocals) -> None:
    """Draw the error of one reading that each reciprocal pair suggests, and the model of them."""
    error = pairs.difference / np.sqrt(2)
    resistance = np.geomspace(pairs.resistance.min(), pairs.resistance.max(), 50)
    model = pairs.deviation(resistance)
    # Pairs that agree to the last digit lie along the bottom.
    error = np.maximum(error, 0.01 * model.min() or 1e-6 * resistance[0])
    wild = pairs.discordant
    ax.loglog(pairs.resistance[~wild], error[~wild], ".", ms=3, label=f"{len(error)} pairs")
    if wild.any():
        ax.plot(pairs.resistance[wild], error[wild], "x", color="C3", ms=4, label="discordant")
    ax.plot(resistance, model, "k", label=f"{pairs.absolute:.2g} Ω + {100 * pairs.relative:.2g} %")
    ax.set_title("reciprocals", loc="left")
    ax.set(xlabel="resistance (Ω)", ylabel="|difference| / √2 (Ω)")
    ax.legend(ncols=3, columnspacing=0.8, handletextpad=0.3, **style.ABOVE)
