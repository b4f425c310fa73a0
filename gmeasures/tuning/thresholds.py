"""The measures that stand in for those with a threshold left out, or that are not convex."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..measures import Ekblom, Huber, Measure

#: A model term's threshold, as a share of its typical size. A convex measure is sharp only if the
#: share is small, but is minimised much sooner from the solution for a larger one. Any other
#: measure must count the lesser sizes as noise.
_WIDE_SHARE, _CONVEX_SHARE, _BENT_SHARE = 0.1, 0.003, 0.2
#: A smallness that shapes the model starts narrower; see :func:`softness`.
_SMALLNESS_SHARE = 0.03
#: A smallness that shapes the model keeps this share of the square. Without it a body costs no
#: more, or less, when it is shrunk into a few cells of absurd value.
_CONVEX_SQUARE, _BENT_SQUARE = 0.4, 1.0
#: Any other term that is not convex gets a square beyond so many times its typical size, or a jump
#: could be of any height for nothing.
_ABSURD = 10.0
#: Under a convex misfit outliers spread into their neighbours' residuals, and a threshold as wide
#: as that scatter would keep them there. So it is this many times narrower.
_NARROWER = 4.0
#: A scale changes only by more than this factor, which grows at each step so that no run circles.
_SLACK, _SLACK_GROWTH = 1.3, 0.02
#: For so many steps a typical size may move all the way to the model's, and less so afterwards.
_FREE_STEPS = 4

StandIn = tuple[Measure, float]


def differ(one: np.ndarray | float, other: np.ndarray | float, iteration: int) -> np.ndarray:
    """Whether two scales are far enough apart to matter."""
    return np.maximum(one, other) > (_SLACK + _SLACK_GROWTH * iteration) * np.minimum(one, other)


def follow(old: np.ndarray, new: np.ndarray, iteration: int) -> np.ndarray:
    """Move typical sizes towards those of the model. Zero stands for a size that is unknown.

    A wide threshold smooths the model and a narrow one sharpens it, so the full move would swing.
    """
    ratio = np.maximum(new / np.where(old > 0, old, 1), 1 / _NARROWER)
    pace = min(1, _FREE_STEPS / (iteration + 1)) / np.where(ratio > 1, 1, 2)
    moved = np.where(differ(old, new, iteration), old * ratio**pace, old)
    return np.where(old > 0, moved, np.where(new > 0, new, 1.0))


def misfit_scales(
    scatter: np.ndarray, noise: np.ndarray, lets_go: np.ndarray, judge: Callable[[float], float]
) -> np.ndarray:
    """The factor on each misfit's threshold. ``judge`` is the rule's ``noise_scale``.

    A measure that lets go of data must not be narrower than they scatter.
    """
    widths = np.maximum(np.where(lets_go, scatter, scatter / _NARROWER), noise)
    scales = np.array([judge(width) for width in widths])
    return np.where(lets_go & (scatter > _SLACK * scales), scatter, scales)


def for_misfit(stated: Measure, scale: float, convex: bool) -> StandIn:
    """Widen the threshold, and make the measure convex if asked, but keep the curvature at zero."""
    measure, zero = stated, np.zeros(1)
    if scale != 1:
        measure = stated.with_threshold(stated.threshold * scale)
    if convex:  # the Huber measure whose pull is the greatest that this one has
        pulls = measure.deriv(measure.threshold * np.geomspace(1e-3, 1e3, 121))
        measure = Huber(float(pulls.max() / measure.weights(zero)[0]))
    return measure, 1.0 if measure is stated else (stated.weights(zero) / measure.weights(zero))[0]


def for_model(
    stated: Measure,
    size: float,
    strength: float,
    wide: bool,
    shapes: bool,
    held: bool,
    curvature: bool = False,
) -> StandIn:
    """Fill in the threshold, and scale the term to cost ``strength`` × size² at its typical size.

    A stated threshold keeps its own cost. While thresholds are ``wide``, l1 stands in for a measure
    that is not convex. A smallness that ``shapes`` the model starts less wide. If it is ``held``,
    it keeps a square, and a convex one ends wide. A ``curvature`` may be of any size, as at a step.
    """
    bent, first = not stated.convex, _SMALLNESS_SHARE if shapes else _WIDE_SHARE
    if bent and wide:
        measure: Measure = Ekblom(1, first * size)
    elif stated.automatic:
        last = _WIDE_SHARE if held else _CONVEX_SHARE
        share = _BENT_SHARE if bent else first if wide else last
        measure = stated.with_threshold(share * size)
    else:
        return stated, 1.0
    own = _cost(measure, size)
    if not stated.automatic:
        return measure, _cost(stated, size) / own
    square = (_BENT_SQUARE if bent else _CONVEX_SQUARE) * own
    if held or (bent and not wide and not curvature):
        measure = _WithSquare(measure, square, 0.0 if held else _ABSURD * size)
    return measure, strength / own


def softness(order: int) -> float:
    """The share of its typical size that a prior allows a term's flat parts.

    The weights of a sharp model would be certain that no edge lies elsewhere. But if every cell
    could leave the reference by itself, any noise would pass for signal.
    """
    return _WIDE_SHARE if order else _SMALLNESS_SHARE


def strength_of(measure: Measure, size: float) -> float:
    """The slope of the l1 term that costs and pulls no less than this at a size, over that size."""
    return max(_cost(measure, size), float(measure.weights(np.array([size]))[0]))


def _cost(measure: Measure, size: float) -> float:
    return float(np.diff(measure(np.array([0.0, size])))[0] / size**2)


@dataclass(frozen=True)
class _WithSquare(Measure):
    measure: Measure
    square: float
    beyond: float  # the size from which the square counts
    threshold_name = "threshold"

    @property
    def threshold(self) -> float:
        return self.measure.threshold

    def __call__(self, x: ArrayLike) -> np.ndarray:
        return self.measure(x) + self.square * np.maximum(np.abs(x) - self.beyond, 0) ** 2

    def weights(self, x: ArrayLike) -> np.ndarray:
        share = 1 - self.beyond / np.maximum(np.abs(x), self.beyond) if self.beyond else 1.0
        return self.measure.weights(x) + 2 * self.square * share

    def deriv2(self, x: ArrayLike) -> np.ndarray:
        return self.measure.deriv2(x) + 2 * self.square * (np.abs(x) >= self.beyond)
