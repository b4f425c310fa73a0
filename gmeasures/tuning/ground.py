"""Whether the ground is sharp or graded, and the measures that suit it.

The data are asked which prior makes them most probable: one that keeps only the strongest edges of
a convex model, or a smooth one. Edges fit better for having been taken from the same data, by an
amount that grows with the degrees of freedom. So their lead is counted per degree of freedom.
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
#: The priors that are compared, in the order of `Evidence`.
RIVALS = Recipe(0.5, 0.02), RECIPES["smooth"], RECIPES["ramps"], CALM
#: The share of a jump that counts at an interface which the data accept. Were it quite free, noise
#: would open a jump wherever they see little.
OPEN = 0.03
#: A better place for an interface is sought up to so many cells away.
FARTHEST = 3
#: A boundary lies beside its interface if it gains this many times what noise alone would give.
_ELSEWHERE = 1.5

#: What edges gain with each degree of freedom over the smooth prior on ground that is neither sharp
#: nor graded, and over bends on ground that is not quite sharp, by the dimension of the mesh.
_OVER_SMOOTH, _OVER_BENDS = {1: 1.25, 2: 0.62, 3: 0.85}, {1: 0.5, 2: 0.22, 3: 0.45}
#: Where the ground is layered, the freedom along the layers is idle and gains nothing. That is
#: allowed for by twice what layered bends gain between these amounts for each degree of freedom.
_LAYERED = 0.1, 0.4
#: A lead or a lag names the ground if it is this many times what noise alone would give. A smaller
#: lag is enough for a smooth model.
_CAUTION, _LAG = 1.3, 1.0
#: The degrees of freedom that it takes to judge the ground at all, and to resolve it well. Few show
#: no edge in any ground, so to call it graded takes the first number for each dimension.
ENOUGH_FOR_EITHER, _WELL_RESOLVED = 10, 40
#: With less freedom than this, sharp ground in a section or a volume often lags too, if not as far.
_SHOWS_EDGES, _PLAIN_LAG = 75, 2.3
#: Mixed ground needs ramps if bends gain this share of what edges then add.
_SLOPING = 0.25
#: Ground is kinked, and so not graded, if bends gain this much with each degree of freedom.
_KINKED = {1: 0.7, 2: 0.3, 3: 0.4}
#: A second look allows for the noise that is seen, between these shares of what it counts as.
_QUIET = 0.3, 0.9


class Evidence(NamedTuple):
    """The log probability of the data under each of the `RIVALS`."""

    edges: float
    smooth: float
    bends: float
    layered_bends: float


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


def find_ground(evidence: Evidence, freedom: float, dim: int) -> Finding:
    """Name the ground, from data that resolve so many degrees of ``freedom``."""
    if freedom < ENOUGH_FOR_EITHER:
        return Finding()
    bends, edges = evidence.bends - evidence.smooth, evidence.edges - evidence.bends
    layered = np.clip((evidence.layered_bends - evidence.bends) / freedom, *_LAYERED) - _LAYERED[0]
    lead = bends + edges + (2 * layered - _OVER_SMOOTH[dim]) * freedom
    chance = freedom**0.5  # by which noise alone moves a sum over the degrees of freedom
    well_resolved = freedom >= _WELL_RESOLVED
    if min(lead, edges - _OVER_BENDS[dim] * freedom) > _CAUTION * chance:
        if dim == 1:  # l1 has no perimeter to trade for contrast, and lets a step lie within a cell
            return Finding("sharp")
        # Few data see that a body is compact, but not whether its rim is blurred.
        return Finding("sharp" if well_resolved else "undecided", "steps")
    kinked = bends >= _KINKED[dim] * max(freedom, _WELL_RESOLVED)
    if lead < -_LAG * chance and not kinked:
        plain = lead < -(_CAUTION if dim == 1 or freedom >= _SHOWS_EDGES else _PLAIN_LAG) * chance
        name = "graded" if plain and freedom >= ENOUGH_FOR_EITHER * dim else "undecided"
        return Finding(name, "ramps" if bends > 0 and well_resolved else "smooth")
    if not well_resolved:  # on a line, l1 draws far worse stairs on a slope than ramps blur a step
        return Finding(recipe="ramps" if dim == 1 and lead < 0 else "")
    return Finding("mixed", "steps and ramps" if bends > _SLOPING * edges else "steps")


def with_moves(found: Finding, freedom: float, edge_cells: float) -> Finding:
    """Let the edges of steps move, if the data see that there are edges, but cannot place them."""
    loose = found.name != "undecided" and freedom < _IN_PLACE * edge_cells
    return replace(found, recipe="moved steps") if loose else found


def second_look(evidence: Evidence, verdicts: Sequence[Verdict], dim: int) -> float:
    """The factor on the closer model's β at which mixed ground may yet prove graded, or else 1.

    Generous uncertainties raise β, and leave a few bold steps even in graded ground. But uneven
    ground passes for graded if it is fitted closely enough, so it must be far from kinked.
    """
    freedom = sum(verdict.freedom for verdict in verdicts)
    if evidence.bends - evidence.smooth >= _KINKED[dim] / 2 * freedom:
        return 1.0
    spare = sum(verdict.heeded.sum() for verdict in verdicts) - freedom
    seen = np.sqrt(sum(verdict.closest / verdict.noise**2 for verdict in verdicts) / max(spare, 1))
    return float(np.clip(seen, *_QUIET) / _QUIET[1]) ** 3


def refutes(opened: Evidence, closed: Evidence, found: Finding) -> bool:
    """Whether the data are more probable without an interface than with it."""
    # Edges that are not there must not decide. Nor may layered bends, which any boundary suits.
    first = 1 if found.name == "graded" else 0
    return max(closed[first:-1]) > max(opened[first:-1])


def misses(opened: Evidence, beside: Iterable[Evidence], freedom: float) -> bool:
    """Whether, under every prior, the data put the boundary a cell or more from an interface.

    A free jump near a boundary beats none at all, and would draw the boundary to itself.
    """
    enough = _ELSEWHERE * max(freedom, ENOUGH_FOR_EITHER) ** 0.5
    return any(gain(opened, moved) > enough for moved in beside)


def gain(before: Evidence, after: Evidence) -> float:
    """The least that any prior gains, but for layered bends, which any boundary suits."""
    return float(np.subtract(after, before)[:-1].min())
