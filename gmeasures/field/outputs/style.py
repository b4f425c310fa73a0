"""The colours, ticks and marks that the panels of the figure share."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from ...plotting import plain_ticks
from ..fit import Fit

RESIDUAL = "residual / uncertainty"
#: Places a legend above the right end of a panel.
ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "borderaxespad": 0.1,
    "frameon": False,
    "fontsize": "small",
}
_MARKS: dict[str, dict[str, Any]] = {
    "outlier": {"marker": "o", "mfc": "none", "mec": "k", "ms": 7, "mew": 0.8, "ls": ""},
    "set aside": {"marker": "x", "color": "0.45", "ms": 5, "ls": ""},
}


def label(fit: Fit) -> str:
    """Return the name and unit of the property that was fitted."""
    if fit.logarithmic:
        return "resistivity (Ωm)"
    unit = fit.data.unit.replace("$", "")  # which would start a formula
    return f"chargeability ({unit})" if unit else "chargeability"


def colours(fit: Fit, values: np.ndarray) -> ScalarMappable:
    """Span nearly all the values, but at least a factor of 2, so that noise is not coloured in."""
    low, high = np.nanpercentile(values, [1, 99])
    if not fit.logarithmic:
        return ScalarMappable(Normalize(min(low, 0), max(high, 2 * low, 0) or 1), "magma")
    spare = max(np.sqrt(2 * low / high), (high / low) ** 0.05)
    return ScalarMappable(LogNorm(low / spare, high * spare), "viridis")


def colour_bar(figure: Any, scale: ScalarMappable, text: str, **where: Any) -> None:
    """Draw a scale beside the axes `ax`, or in the axes `cax`."""
    norm: Any = scale.norm
    bar = figure.colorbar(scale, label=text, extend="both" if norm.vmin else "max", **where)
    if isinstance(norm, LogNorm):
        plain_ticks(bar.ax.yaxis, *bar.ax.get_ylim())


def mark(ax: Any, x: np.ndarray, y: np.ndarray, rows: dict[str, np.ndarray]) -> bool:
    """Mark the outliers and the rows set aside, and return whether there were any."""
    kinds = {"outlier": rows["outlier"], "set aside": ~rows["used"]}
    for name, chosen in kinds.items():
        if chosen.any():
            ax.plot(x[chosen], y[chosen], label=name, **_MARKS[name])
    return any(chosen.any() for chosen in kinds.values())


def interface(index: int, ignored: np.ndarray) -> dict[str, Any]:
    """Return the keywords of the line of a known boundary. Only the first of a kind is labelled."""
    unused = index in ignored
    first = all((earlier in ignored) != unused for earlier in range(index))
    label = "given interface" + ", with no jump" * unused
    line = {"color": "magenta", "lw": 1.4, "ls": ":" if unused else "-", "zorder": 3}
    return line | {"label": label if first else None}
