"""A limit on the size of a step, which adapts to how the line search fares."""

from typing import Any

import numpy as np
from simpeg.directives import InversionDirective

from .. import _checks, _pitfalls, _simpeg


class AdaptiveStepLimit(_simpeg.Picklable, InversionDirective):
    """Scale back any step in which a cell changes by more than a limit (Cockett, section 4.1).

    The limit grows after a step that needed no backtracking, and shrinks after one that needed
    more than one halving. It holds for steps of either sign, unlike SimPEG's ``maxStep``, and
    with any optimizer.

    Parameters
    ----------
    maximum : float
        The first and greatest limit, in the units of the model. 1 suits logarithms.
    grow, shrink : float
        The factors on the limit.

    Attributes
    ----------
    limit : float
        The limit on the next step.
    """

    def __init__(
        self, maximum: float = 1.0, *, grow: float = 2.0, shrink: float = 0.75, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.maximum = self.limit = _checks.positive("maximum", maximum)
        self.shrink = _checks.positive("shrink", shrink, at_most=1)
        self.grow = _checks.positive("grow", grow)
        if self.grow < 1:
            raise ValueError(f"grow must be at least 1, not {grow}.")

    def initialize(self) -> None:
        """Take over the optimizer's scaling of steps."""
        self.limit = self.maximum
        _simpeg.lend(self, scaleSearchDirection=self._scale)
        _pitfalls.watch(self)

    def endIter(self) -> None:
        """Adapt the limit to the last line search."""
        if self.opt.iterLS == 0:
            self.limit = min(self.grow * self.limit, self.maximum)
        elif self.opt.iterLS > 1:
            self.limit *= self.shrink

    def get_state(self) -> dict[str, np.ndarray]:
        """Return the limit, for :class:`Checkpoint`."""
        return {"limit": np.array(self.limit)}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        """Take back what :meth:`get_state` returned."""
        self.limit = float(state["limit"])

    def _scale(self, p: np.ndarray) -> np.ndarray:
        p = type(self.opt).scaleSearchDirection(self.opt, p)
        limit, largest = min(self.limit, self.opt.maxStep), np.abs(p).max()
        return p * (limit / largest) if largest > limit else p
