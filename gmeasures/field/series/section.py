"""The table and the figure of a line of soundings."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..fit import PROBABILITY
from ..outcome import Outcome
from ..outputs import style, tables
from ..outputs.section import BELOW_REACH
from .soundings import Line

#: So many stations are named along the top at most.
_NAMED = 40
#: Below the reach of the data, the colours fade to this opacity.
_FAINTEST = 0.25
#: A section ends at this multiple of the depth above which this share of its contrasts lie.
_BELOW_STRUCTURE, _STRUCTURE = 2.0, 0.98


def table(outcomes: Sequence[Outcome], line: Line) -> tables.Columns:
    """Return a row for each layer of each sounding."""
    parts = []
    for k, outcome in enumerate(outcomes):
        layers = tables.cells(outcome.ground) | {"resistivity": outcome.values} | outcome.interval
        place = {"name": outcome.data.name, "x": line.x[k]}
        place |= {} if line.heights is None else {"height": line.heights[k]}
        parts.append({key: [value] * outcome.values.size for key, value in place.items()} | layers)
    return {key: [value for part in parts for value in part[key]] for key in parts[0]}


def boundary(outcomes: Sequence[Outcome], line: Line, resistivity: float) -> tables.Columns:
    """Return the depth at which each sounding first crosses a resistivity."""
    rows = [tables.boundary(outcome, resistivity) for outcome in outcomes]
    depths = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    return {"name": [outcome.data.name for outcome in outcomes], "x": line.x} | depths


def figure(
    outcomes: Sequence[Outcome], line: Line, heading: Sequence[str], alarming: bool, crossing: Any
) -> Figure:
    """Return the section, with the fit of each sounding below it."""
    lines = [part for text in heading for part in textwrap.wrap(text, 130)]
    page = Figure(figsize=(12, 7 + 0.22 * len(lines)), layout="constrained")
    ax, below = page.subplots(2, sharex=True, height_ratios=[4, 1])
    _section(ax, outcomes, line, crossing)
    _fits(below, outcomes, line.x)
    colour = "firebrick" if alarming else "black"
    page.suptitle("\n".join(lines), parse_math=False, color=colour, fontsize="medium")
    return page


def _section(ax: Any, outcomes: Sequence[Outcome], line: Line, crossing: Any) -> None:
    x, depths = line.x, outcomes[0].ground.depths
    values = np.array([outcome.values for outcome in outcomes])
    visibility = np.array([outcome.visibility for outcome in outcomes])
    reach = outcomes[0].ground.reach(visibility)
    trusted = (visibility >= 1) & np.array([[not outcome.warnings] for outcome in outcomes])
    deepest = _shown_depth(values, trusted, reach, depths)
    scale = style.colours(outcomes[0], values[trusted if trusted.any() else ...])
    opacity = np.interp(visibility, [1 / 3, 1], [_FAINTEST, 1.0])
    colours = 1 - opacity[..., None] * (1 - scale.to_rgba(values))

    draped = line.heights is not None and bool(np.ptp(line.heights))
    surface, down = (line.heights, -1) if draped and line.heights is not None else (0 * x, 1)
    half = np.median(np.diff(x)[np.diff(x) > 0]) / 2
    edges = np.r_[x[0] - half, (x[1:] + x[:-1]) / 2, x[-1] + half]
    # Each sounding has two columns, which meet at its own height.
    nodes = np.r_[np.c_[edges[:-1], x].ravel(), edges[-1]]
    z = np.interp(nodes, x, surface)[:, None] + down * np.minimum(depths, deepest)
    ax.pcolormesh(nodes[:, None] + 0 * z, z, np.repeat(colours, 2, axis=0))
    ax.plot(x, surface + down * reach, "k--", gapcolor="w", lw=1, label="depth the data reach")
    size = 6 if len(x) <= 3 * _NAMED else 1
    ax.plot(x, surface, "kv", ms=size, clip_on=False, label="soundings")
    if (doubted := np.array([bool(outcome.warnings) for outcome in outcomes])).any():
        marks = {"ms": 10, "mfc": "red", "mec": "w", "clip_on": False, "zorder": 4}
        ax.plot(x[doubted], surface[doubted], "X", label="with a warning", **marks)
    if crossing is not None:
        level, columns = crossing
        likely = np.where(columns["probability_absent"] < 0.5, down, np.nan)
        low, high = (surface + likely * columns[key] for key in ("low", "high"))
        ax.plot(x, surface + down * columns["depth"], color="C3", lw=1.8, label=f"{level:g} Ωm")
        ax.fill_between(
            x, low, high, fc=("C3", 0.2), ec="C3", label=f"its {PROBABILITY:.0%} interval"
        )
    limits = (z.min(), z.max()) if draped else (deepest, 0)
    ax.set(xlim=edges[[0, -1]], ylim=limits, ylabel="height (m)" if draped else "depth (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    every, names = -(-len(x) // _NAMED), ax.secondary_xaxis("top")
    labels = [outcome.data.name[-16:] for outcome in outcomes[::every]]
    names.set_xticks(x[::every], labels, rotation=90, fontsize="x-small", parse_math=False)
    ax.legend(loc="lower left", ncols=5, fontsize="small")
    style.colour_bar(ax.figure, scale, style.label(outcomes[0]), ax=ax, pad=0.01)


def _shown_depth(
    values: np.ndarray, trusted: np.ndarray, reach: np.ndarray, depths: np.ndarray
) -> float:
    """A little below the reach of the data, unless the ground is uniform long before that."""
    deepest = min(BELOW_REACH * np.quantile(reach, 0.9), depths[-1]) or depths[-1]
    jumps = np.cumsum(np.sum(np.diff(np.log(values)) ** 2 * trusted[:, 1:], axis=0))
    structure = depths[1 + np.searchsorted(jumps, _STRUCTURE * jumps[-1])]
    return float(np.clip(_BELOW_STRUCTURE * structure, deepest / 4, deepest))


def _fits(ax: Any, outcomes: Sequence[Outcome], x: np.ndarray) -> None:
    chi2 = np.array([outcome.result.chi2_inliers for outcome in outcomes])
    ax.axhline(1, color="0.8", lw=1)
    ax.plot(x, chi2, "k.-", lw=0.6)
    ax.set(xlabel="distance along the line (m)", ylabel="χ² per datum,\nwithout outliers")
    ax.set_yscale("log") if np.nanmax(chi2) > 10 else ax.set_ylim(0)
    twin = ax.twinx()
    counts = [outcome.rows["outlier"].sum() for outcome in outcomes]
    twin.vlines(x, 0, counts, color="C1", lw=4 if len(x) <= 3 * _NAMED else 0.5, alpha=0.5)
    twin.set_ylim(0, max(*counts, 3) * 1.05)
    twin.set_ylabel("outliers", color="C1")
    twin.yaxis.set_major_locator(MaxNLocator(4, integer=True))
