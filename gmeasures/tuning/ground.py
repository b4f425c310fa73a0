"""Whether the ground is sharp or graded, and the measures that suit it.

The data are asked which prior makes them most probable: one that keeps only the strongest edges of
a model, or a graded one. Edges fit better for having been taken from the same data, by an amount
that grows with the degrees of freedom. So only their lead beyond that counts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..measures import Ekblom
from .judging import Verdict
from .thresholds import StandIn, strength_of


@dataclass(frozen=True)
class Recipe:
    """A power of the gradient and of the curvature, rounded off below a share of a typical size."""

    power: float
    share: float
    #: What a typical curvature costs beside a typical gradient.
    bend: float = 0.0
    #: The most that a boundary along the layers costs beside one across them.
    layering: float = 1.0
    #: A factor on the whole.
    firmness: float = 1.0

    def stand_in(self, size: float, strength: float) -> StandIn:
        """The measure, and the factor at which the typical size costs ``strength`` × size²."""
        measure = Ekblom(self.power, self.share * size)
        return measure, self.firmness * strength / strength_of(measure, size)


#: A power below 1 charges little for a higher step, and so gives back the contrast that l1 shrinks.
#: Under it a step's curvature is also cheap, so that steps and ramps can stand side by side.
RECIPES = {
    "steps": Recipe(0.7, 0.01),
    "moved steps": Recipe(0.5, 0.003),
    "steps and ramps": Recipe(0.5, 0.1, 0.3),
    "ramps": Recipe(1.0, 0.1, 1.0),
    "smooth": Recipe(2.0, 0.1, 1.0),
}
#: l1 shrinks contrast, and puts edges in the wrong place to make up for it. A concave measure would
#: keep them there. So they are taken from the l1 model at a β that is so many times lower.
CLOSER = 8.0
#: Even so, bodies are too large, too weak and too square. So on a section the edges are first
#: free to move, under an l1 norm that is firmer than before, but cheap across them. A lower power
#: then holds them where they are.
MOVING = Recipe(1.0, 0.001, firmness=8.0)
#: That takes so many steps, as size trades against contrast along a curve. A linear problem has no
#: such curve, and gains nothing.
_MOVES = 2
#: With more degrees of freedom than this for each cell on an edge, the edges are in place already.
_IN_PLACE = 1.35
#: Ground that is layered, and has few small bodies.
CALM = Recipe(1.0, 0.1, 1.0, 0.1)
#: The priors that name the ground. A line needs only the first two.
NAMERS = (
    Recipe(0.7, 0.02),  # edges
    RECIPES["smooth"],
    Recipe(1.0, 0.03, 1.0),  # bends
    Recipe(1.0, 0.03, 1.0, 0.1),  # layered bends
    Recipe(0.3, 0.4, 1.0),  # breaks: smooth but for a few, such as bedrock under uneven soil
)
#: The priors under which an interface is judged, in the order of `Evidence`.
RIVALS = Recipe(0.5, 0.02), RECIPES["smooth"], RECIPES["ramps"]
#: The share of a jump that counts at an interface which the data accept. Were it quite free, noise
#: would open a jump wherever they see little.
OPEN = 0.03
#: A better place for an interface is sought up to so many cells away.
FARTHEST = 3
#: A boundary lies beside its interface if it gains this many times what noise alone would give.
_ELSEWHERE = 1.5

#: The leads beyond which the ground is sharp, and graded.
_SHARP, _GRADED = 0.6, -0.5
#: Ground is kinked, and so not graded, if bends gain this much on the smooth prior with each degree
#: of freedom, by the dimension of the mesh. Most real ground is.
_KINKED = {2: 0.28, 3: 0.4}
#: Kinked ground has breaks even if they lag by this much.
_HIDDEN_BREAKS = -0.6
#: The degrees of freedom that it takes to judge the ground at all, and to name a section or volume.
ENOUGH_FOR_EITHER, _WELL_RESOLVED = 10, 40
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


class Evidence(NamedTuple):
    """The log probability of the data under each of the `RIVALS`."""

    edges: float
    smooth: float
    bends: float


@dataclass(frozen=True)
class Finding:
    """What the ground is called, and the key of its recipe. Without one, the l1 measure stays."""

    name: str = "undecided"
    recipe: str = ""
    strength: float = 1.0  # a factor on the regularization under that recipe

    @property
    def concave(self) -> bool:
        """Whether the recipe's measure is not convex."""
        return bool(self.recipe) and RECIPES[self.recipe].power < 1

    @property
    def moves(self) -> int:
        """The steps for which the edges are free to move, before the recipe is put in force."""
        return _MOVES if self.recipe == "moved steps" else 0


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
        return Finding("graded" if graded else "undecided", "ramps")
    steps = broken > 0 and over_bends > (0 if kinked else _GRADED)
    return Finding("mixed", "steps" if steps else "steps and ramps")


def _kink(totals: Sequence[float], freedom: float, dim: int) -> float:
    return (totals[2] - totals[1]) / (_KINKED[dim] * freedom)


def second_look(totals: Sequence[float], verdicts: Sequence[Verdict], dim: int) -> float:
    """The factor on the closer model's β at which mixed ground may yet prove graded, or else 1.

    Generous uncertainties raise β, and leave a few bold steps even in graded ground. But uneven
    ground passes for graded if it is fitted closely enough, so it must be far from kinked.
    """
    freedom = sum(verdict.freedom for verdict in verdicts)
    if find_ground(totals, freedom, dim).name != "mixed" or _kink(totals, freedom, dim) >= 0.5:
        return 1.0
    spare = sum(verdict.heeded.sum() for verdict in verdicts) - freedom
    seen = np.sqrt(sum(verdict.closest / verdict.noise**2 for verdict in verdicts) / max(spare, 1))
    return float(np.clip(seen, *_QUIET) / _QUIET[1]) ** 3


def with_moves(found: Finding, freedom: float, edge_cells: float) -> Finding:
    """Let the edges of steps move, if the data see that there are edges, but cannot place them."""
    loose = found.name != "undecided" and freedom < _IN_PLACE * edge_cells
    return replace(found, recipe="moved steps") if loose else found


def refutes(opened: Evidence, closed: Evidence, found: Finding) -> bool:
    """Whether the data are more probable without an interface than with it."""
    first = 1 if found.name == "graded" else 0  # edges that are not there must not decide
    return max(closed[first:]) > max(opened[first:])


def misses(opened: Evidence, beside: Iterable[Evidence], freedom: float) -> bool:
    """Whether, under every prior, the data put the boundary a cell or more from an interface.

    A free jump near a boundary beats none at all, and would draw the boundary to itself.
    """
    enough = _ELSEWHERE * max(freedom, ENOUGH_FOR_EITHER) ** 0.5
    return any(gain(opened, moved) > enough for moved in beside)


def gain(before: Evidence, after: Evidence) -> float:
    """The least that any prior gains."""
    return float(np.subtract(after, before).min())
