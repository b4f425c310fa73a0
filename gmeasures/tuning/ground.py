"""The measures that suit each kind of ground, and whether the data accept an interface."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..measures import Ekblom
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
#: The priors under which an interface is judged, in the order of `Evidence`.
RIVALS = Recipe(0.5, 0.02), RECIPES["smooth"], RECIPES["ramps"]
#: The share of a jump that counts at an interface which the data accept. Were it quite free, noise
#: would open a jump wherever they see little.
OPEN = 0.03
#: A better place for an interface is sought up to so many cells away.
FARTHEST = 3
#: A boundary lies beside its interface if it gains this many times what noise alone would give.
_ELSEWHERE = 1.5
#: The degrees of freedom that it takes to judge the ground at all.
ENOUGH_FOR_EITHER = 10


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
