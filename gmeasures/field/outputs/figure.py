"""The one-page figure of a field inversion: the model, the data and their fit, and convergence."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...plotting import plot_convergence
from ..fit import Fit
from ..io.electrodes import in_boreholes
from ..outcome import Outcome
from . import data_panels, section, sounding
from .section import Boundary

# In inches: the page's width, a section's, and the heights of the parts of the page.
_WIDTH, _SECTION_WIDTH = 12.0, 10.2
_SECTION_HEIGHTS, _AROUND_A_SECTION = (1.0, 4.5), 1.2
_ROW, _VOLUME, _SOUNDING, _LINE_OF_TITLE, _ABOVE_THE_TITLE = 2.5, 5.2, 7.4, 0.22, 0.06
#: A sounding's panels have fixed places, for to lay them out takes longer than to invert it.
_MARGINS = {"left": 0.07, "right": 0.91, "bottom": 0.075, "top": 0.9}
_GRID = _MARGINS | {"wspace": 0.2, "hspace": 0.46, "width_ratios": [1, 1.6]}

_GROUND = {
    "sharp": ": the data ask for sharp boundaries",
    "graded": ": the data resolve only gradual change",
    "mixed": ": the data ask for both sharp boundaries and gradual change",
    "undecided": ": whether the ground is sharp or graded is undecided",
}

#: The height of a strip across the page, and what draws in its subfigure.
_Strip = tuple[float, Callable[[Any], None]]


def draw(outcome: Outcome, boundary: Boundary | None = None) -> Figure:
    """Return the figure, made without pyplot so that it needs no display and no clean-up."""
    strips = (_sounding, _line, _volume)[outcome.ground.dim - 1](outcome, boundary)
    lines = [textwrap.shorten(outcome.data.name, 60), *map(_verdict, outcome.fits.values())]
    lines[0] += _GROUND[outcome.result.ground]
    lines += [line for warning in outcome.warnings for line in textwrap.wrap(warning, 130)]
    heights, title = [height for height, _ in strips], _LINE_OF_TITLE * len(lines)
    size, fixed = (_WIDTH, sum(heights) + title), outcome.ground.dim == 1
    figure = Figure(figsize=size)
    figure.set_layout_engine("none" if fixed else "constrained")
    heights = [title, *heights] if fixed else heights
    parts: Any = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)
    for part, (_, fill) in zip(parts[-len(strips) :, 0], strips, strict=True):
        fill(part)
    place = {"y": 1 - _ABOVE_THE_TITLE / size[1]} if fixed else {}
    colour = "firebrick" if outcome.warnings else "black"
    figure.suptitle("\n".join(lines), parse_math=False, usetex=False, color=colour, **place)
    return figure


def _verdict(fit: Fit) -> str:
    rows, result = fit.rows, fit.result
    text = (
        f"{rows['used'].sum()} of {len(rows['used'])} {'' if fit.logarithmic else 'IP '}readings "
        f"used; outliers: {rows['outlier'].sum()}; χ² per datum {result.chi2:.3g}"
    )
    inliers = result.chi2_inliers
    return text + (f", without outliers {inliers:.3g}" if np.isfinite(inliers) else "")


def _line(outcome: Outcome, boundary: Boundary | None) -> list[_Strip]:
    depth = section.shown_depth(outcome, boundary)
    height = np.clip(_SECTION_WIDTH * section.proportions(outcome, depth)[0], *_SECTION_HEIGHTS)

    def model(part: Any, fit: Fit) -> None:
        section.line(part.subplots(), outcome, fit, depth, boundary)

    fits = outcome.fits.values()
    strips = [(height + _AROUND_A_SECTION, partial(model, fit=fit)) for fit in fits]
    return [*strips, _readings(outcome, scattered=in_boreholes(outcome.ground.arrays))]


def _volume(outcome: Outcome, boundary: Boundary | None) -> list[_Strip]:
    fits = outcome.fits.values()
    strips = [(_VOLUME, partial(section.volume, outcome=outcome, fit=fit)) for fit in fits]
    return [*strips, _readings(outcome, scattered=True)]


def _readings(outcome: Outcome, scattered: bool) -> _Strip:
    """The panels of a survey's data, two abreast. `scattered` ones have no pseudosection."""
    if scattered:
        observed, residuals = data_panels.cross_plot, data_panels.sequence
        third: Any = data_panels.histogram
    else:
        observed, residuals, third = (
            partial(data_panels.pseudosection, which=which)
            for which in ("observed", "residuals", "predicted")
        )
    panels: list[Callable[[Any], Any]] = [
        partial(panel, fit=fit) for fit in outcome.fits.values() for panel in (observed, residuals)
    ]
    panels += [partial(third, fit=outcome), partial(plot_convergence, outcome.result.history)]
    if outcome.data.reciprocals is not None:
        panels.append(partial(data_panels.error_model, pairs=outcome.data.reciprocals))
    rows = -(-len(panels) // 2)

    def fill(part: Any) -> None:
        grid = part.add_gridspec(rows, 2)
        for place, panel in enumerate(panels):
            panel(part.add_subplot(grid[place]))

    return rows * _ROW, fill


def _sounding(outcome: Outcome, boundary: Boundary | None) -> list[_Strip]:
    def fill(part: Any, fit: Fit) -> None:
        axes = part.subplot_mosaic("md;mr;mh", height_ratios=[5, 3, 3], gridspec_kw=_GRID)
        sounding.profile(axes["m"], outcome, fit)
        if boundary is not None and fit is outcome:
            sounding.boundary_band(axes["m"], boundary)
        axes["m"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
        if outcome.data.kind == "tem":
            sounding.decay(axes["d"], axes["r"], fit)
        else:
            sounding.curve(axes["d"], axes["r"], fit, levelled=bool(outcome.segments))
            if fit is outcome:
                sounding.name_segments(axes["d"], outcome)
        plot_convergence(fit.result.history, axes["h"])

    return [(_SOUNDING, partial(fill, fit=fit)) for fit in outcome.fits.values()]
