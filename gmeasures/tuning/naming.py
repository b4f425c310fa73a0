"""Whether the ground is sharp or graded, by the evidence of rival priors.

The data are asked which prior makes them most probable: one that keeps only the strongest edges of
a model, or a graded one. Edges fit better for having been taken from the same data, by an amount
that grows with the degrees of freedom. So only their lead beyond that counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .ground import RECIPES, Finding, Recipe
from .judging import Verdict

#: The priors that name the ground. A line needs only the first two.
NAMERS = (
    Recipe(0.7, 0.02),  # edges
    RECIPES["smooth"],
    Recipe(1.0, 0.03, 1.0),  # bends
    Recipe(1.0, 0.03, 1.0, 0.1),  # layered bends
    Recipe(0.3, 0.4, 1.0),  # breaks: smooth but for a few, such as bedrock under uneven soil
)
#: The leads beyond which the ground is sharp, and graded.
_SHARP, _GRADED = 0.6, -0.5
#: Ground is kinked, and so not graded, if bends gain this much on the smooth prior with each degree
#: of freedom, by the dimension of the mesh. Most real ground is.
_KINKED = {2: 0.28, 3: 0.4}
#: Breaks must lag by this much to be ruled out in kinked ground, or with less freedom than this.
_HIDDEN_BREAKS, _SHOWS_BREAKS = -0.6, 75
#: The degrees of freedom that it takes to name a section or a volume.
_WELL_RESOLVED = 40
#: A second look allows for the noise that is seen, between these shares of what it counts as.
_QUIET = 0.3, 0.9


class _Usual(NamedTuple):
    """What edges gain over a rival on ground that is neither sharp nor graded."""

    per_freedom: float
    per_root: float  # for each unit of the root of the freedom
    spread: float  # in those units too
    #: Along layers the freedom is idle. This share of what layered bends gain makes up for that.
    layered: float = 0.0

    def lead(self, gain: float, freedom: float, by_layers: float = 0.0) -> float:
        """The gain beyond the usual, in units of its spread."""
        excess = gain + self.layered * by_layers - self.per_freedom * freedom
        return (excess / freedom**0.5 - self.per_root) / self.spread


#: By the dimension of the mesh.
_OVER_SMOOTH = {
    1: _Usual(1.15, -1.0, 1.2),
    2: _Usual(0.85, -2.2, 2.5, 1.1),
    3: _Usual(1.0, -2.2, 2.5, 1.1),
}
_OVER_BENDS = {2: _Usual(0.12, 0.5, 1.0, 0.15), 3: _Usual(0.25, 0.5, 1.0, 0.15)}
#: The same for breaks over bends. They take little from the noise, however great the freedom.
#: Their lead is joined by a share of that of the edges.
_BREAKS, _ALSO_EDGES = _Usual(0.0, 0.6, 1.0, 0.1), 0.25


def find_ground(totals: Sequence[float], freedom: float, dim: int) -> Finding:
    """Name the ground from the log evidence of the `NAMERS`, for so many degrees of ``freedom``."""
    if dim == 1:  # l1 has no perimeter to trade for contrast, and lets a step lie within a cell
        lead = _OVER_SMOOTH[dim].lead(totals[0] - totals[1], freedom)
        if lead < _GRADED:
            return Finding("graded", "smooth")
        return Finding("sharp" if lead > _SHARP else "undecided")
    edges, smooth, bends, layered, breaks = totals
    layers, kinked = layered - bends, _kink(totals, freedom, dim) > 1
    over_bends = _OVER_BENDS[dim].lead(edges - bends, freedom, layers)
    lead = min(over_bends, _OVER_SMOOTH[dim].lead(edges - smooth, freedom, max(layers, 0)))
    broken = _BREAKS.lead(breaks - bends, freedom, layers) + _ALSO_EDGES * over_bends
    sharp, graded = lead > _SHARP, lead < _GRADED and broken < 0 and not kinked
    if freedom < _WELL_RESOLVED:  # few data see that a body is compact, but not how sharp it is
        return Finding(recipe="steps" if sharp else "smooth" if graded else "")
    if sharp:
        return Finding("sharp", "steps")
    if broken < (_HIDDEN_BREAKS if kinked else 0):
        plain = freedom >= _SHOWS_BREAKS or broken < _HIDDEN_BREAKS
        return Finding("graded" if graded and plain else "undecided", "ramps")
    steps = broken > 0 and over_bends > (0 if kinked else _GRADED)
    return Finding("mixed", "steps" if steps else "steps and ramps")


def _kink(totals: Sequence[float], freedom: float, dim: int) -> float:
    return (totals[2] - totals[1]) / (_KINKED[dim] * freedom)


def second_look(totals: Sequence[float], verdicts: Sequence[Verdict], dim: int) -> float:
    """The factor on the closer model's β at which a doubtful name may yet be graded, or else 1.

    Generous uncertainties raise β, and leave a few bold steps even in graded ground. But uneven
    ground passes for graded if it is fitted closely enough, so it must be far from kinked.
    """
    freedom = sum(verdict.freedom for verdict in verdicts)
    doubtful = dim > 1 and find_ground(totals, freedom, dim).name in ("mixed", "undecided")
    if not doubtful or freedom < _WELL_RESOLVED or _kink(totals, freedom, dim) >= 0.5:
        return 1.0
    spare = sum(verdict.heeded.sum() for verdict in verdicts) - freedom
    seen = np.sqrt(sum(verdict.closest / verdict.noise**2 for verdict in verdicts) / max(spare, 1))
    return float(np.clip(seen, *_QUIET) / _QUIET[1]) ** 3
