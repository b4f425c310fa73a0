"""The table, the figure and the animation of a change of resistivity."""

import tempfile
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..fit import PROBABILITY
from ..outcome import Outcome
from ..outputs import section, style, tables

#: The figure shows so many surveys after the first at most. The animation has them all.
_PANELS = 8
#: The colours span this change of ln resistivity at least, so that noise is not coloured in.
_LEAST_SPAN = np.log(1.05)
#: The opacity of a change that may not be real.
_UNSURE = 0.4
_WIDTH, _TALLEST, _AROUND = 11.0, 5.0, 0.8  # inches


@dataclass(frozen=True)
class Change:
    """The result of a series, the outcome of its first survey, and a title for each survey."""

    result: Any
    first: Outcome
    titles: Sequence[str]

    @cached_property
    def _values(self) -> np.ndarray:
        return self.result.changes

    @cached_property
    def _interval(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.result.change_ensemble and self.result.change_interval(PROBABILITY)

    @cached_property
    def changed(self) -> np.ndarray | None:
        """For each survey, the cells whose change is real; None without an appraisal."""
        return None if self._interval is None else (self._interval[0] > 0) | (self._interval[1] < 0)

    def table(self, names: Sequence[str]) -> tables.Columns:
        """Return a row for each cell of each later survey."""
        cells, later = tables.cells(self.first.ground), len(names) - 1
        columns: tables.Columns = {"name": np.repeat(names[1:], len(cells["x"])).tolist()}
        columns |= {axis: np.tile(values, later) for axis, values in cells.items()}
        columns["ratio"] = np.exp(self._values[1:]).ravel()
        if self._interval is not None and self.changed is not None:
            columns["low"], columns["high"] = (np.exp(end[1:]).ravel() for end in self._interval)
            columns["changed"] = self.changed[1:].ravel()
        return columns

    def figure(self, heading: Sequence[str], alarming: bool) -> Figure:
        """Return the first survey's resistivity, and the change of the later ones."""
        shown = np.unique(np.linspace(1, len(self.titles) - 1, _PANELS).round().astype(int))
        count = 1 + shown.size
        # The panels are as large as they can be on a page of about two to one.
        abreast = min(range(1, 4), key=lambda n: abs(np.log(-(-count // n) * self._shape / n * 2)))
        rows = -(-count // abreast)
        height = min((_WIDTH - 2.2) / abreast * self._shape, _TALLEST) + _AROUND
        lines = [line for text in (*heading, self._caption) for line in textwrap.wrap(text, 120)]
        figure = Figure(
            figsize=(_WIDTH, rows * height + 0.22 * len(lines) + 0.9), layout="constrained"
        )
        grid = figure.add_gridspec(rows, abreast)
        axes = [figure.add_subplot(grid[place]) for place in range(count)]
        shading = section.Shading(self.first, self.first)
        self._frame(axes[0], shading, f"{self.titles[0]}: resistivity")
        bar = axes[0].inset_axes((1.015, 0, 0.025, 1))
        style.colour_bar(figure, shading.scale, "Ωm", cax=bar)
        for ax, k in zip(axes[1:], shown, strict=True):
            self._panel(ax, k)
        self._colour_bar(figure, axes)
        colour = "firebrick" if alarming else "black"
        figure.suptitle("\n".join(lines), parse_math=False, color=colour, fontsize="medium")
        return figure

    def animation(self) -> bytes:
        """Return a GIF with a frame for each survey."""
        height = min(7 * self._shape, 4.5)
        figure = Figure(
            figsize=(max(height / self._shape + 1, 5), height + 1.8), layout="constrained"
        )
        ax, writer = figure.subplots(), PillowWriter(fps=int(np.clip(len(self.titles) / 6, 1, 10)))
        self._colour_bar(figure, ax)
        with tempfile.TemporaryDirectory() as folder:
            with writer.saving(figure, path := Path(folder, "change.gif"), dpi=90):
                for k in range(len(self.titles)):
                    ax.clear()
                    self._panel(ax, k)
                    writer.grab_frame()
                    figure.set_layout_engine("none")  # so that the frames stand still
            return path.read_bytes()

    @property
    def _caption(self) -> str:
        if self.changed is None:
            return "There are no intervals, so the figure cannot say which changes are real."
        return (
            f"Outlined changes are real: their {PROBABILITY:.0%} interval leaves out zero. "
            "The others are pale."
        )

    @cached_property
    def _row(self) -> Any:
        """Under an area, the section is that through the greatest change."""
        if self.first.ground.dim == 2:
            return ...
        sizes = self.first.ground.grid(abs(self._values).sum(axis=0)) * (self.first.visibility >= 1)
        return np.s_[:, int(sizes.sum(axis=(0, 2)).argmax())]

    @cached_property
    def _depth(self) -> float:
        return section.shown_depth(self.first)

    @cached_property
    def _shape(self) -> float:
        return section.proportions(self.first, self._depth, self._row)[0]

    @cached_property
    def _scale(self) -> ScalarMappable:
        sizes = abs(self._values[1:] if self.changed is None else self._values[self.changed])
        span = max(float(np.percentile(sizes, 97)) if sizes.size else 0, _LEAST_SPAN)
        return ScalarMappable(Normalize(-span, span), "RdBu_r")

    def _colour_bar(self, figure: Figure, axes: Any) -> None:
        text = "change of resistivity from the first survey"
        bar = figure.colorbar(
            self._scale, ax=axes, label=text, extend="both", location="bottom", aspect=45, pad=0.02
        )
        span = self._scale.get_clim()[1]
        step = float(f"{100 * (1 - np.exp(-span / 2.2)):.1g}")
        if span < np.log(2):
            changes = step / 100 * np.arange(-4, 7)
            ticks = np.log1p(changes[changes > -1])
        else:
            factors = np.log([1.5, 2, 3, 5, 10] if span < np.log(12) else [3, 10, 30, 100, 1000])
            ticks = np.r_[-factors, 0, factors]
        ticks = np.sort(ticks[abs(ticks) <= span])
        bar.set_ticks(ticks.tolist(), labels=[f"{np.expm1(x):+.0%}" if x else "0" for x in ticks])

    def _frame(self, ax: Any, shading: Any, title: str) -> None:
        ground = self.first.ground
        section.section(ax, self.first, shading, self._depth, self._row)
        if ground.dim == 2:
            ax.plot(*ground.electrodes.T, "k.", ms=2.5, clip_on=False)
        else:
            title += f", at y = {ground.across[1][self._row[1] :][:2].mean():.8g} m"
        ax.set_title(title, fontsize="medium", parse_math=False)

    def _panel(self, ax: Any, k: int) -> None:
        ground = self.first.ground
        values = ground.grid(self._values[k])
        real = np.ones(values.shape) if self.changed is None else ground.grid(self.changed[k])
        colours = self._scale.to_rgba(values.ravel()).reshape(*values.shape, 4)
        shading = _Colours(1 - np.where(real, 1, _UNSURE)[..., None] * (1 - colours))
        self._frame(ax, shading, self.titles[k])
        if self.changed is not None:
            x = ground.across[0][:, None] + 0 * ground.depths
            z = ground.surface[self._row][:, None] - np.minimum(ground.depths, self._depth)
            ax.plot(*_outline((real * np.sign(values))[self._row], x, z), "k", lw=0.7)


@dataclass(frozen=True)
class _Colours:
    mixed: np.ndarray

    def colours(self, index: Any) -> np.ndarray:
        return self.mixed[index]


def _outline(kinds: np.ndarray, x: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
    """The edges between cells of different kinds, as one broken line through the nodes."""
    upright, level = (np.argwhere(np.diff(kinds, axis=axis)) for axis in (0, 1))
    starts, ends = np.r_[upright + (1, 0), level + (0, 1)].T, np.r_[upright, level].T + 1
    return [np.c_[c[*starts], c[*ends], np.nan * c[*ends]].ravel() for c in (x, z)]
