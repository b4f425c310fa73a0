"""Why a run stopped."""

from dataclasses import dataclass
from enum import Enum


class Reason(Enum):
    """Why a run stopped: test this in a program, and show the report's ``status`` to people.

    Each member's value says whether the run converged, and holds the sentence for the status.
    """

    FITTED = True, "the good data are fitted to their uncertainties"
    NOISIER = (
        True,
        "a closer fit would only follow the noise: the uncertainties are too small by a factor "
        "of {}",
    )
    NOISE_FOUND = True, "the good data are fitted to their noise, which is {} x the uncertainties"
    FLOOR_FOUND = True, "the uncertainties lack a floor of {}; with that added, {}"
    AT_TARGET = True, "the misfit, {:.4g}, is at its target of {:.4g}"
    BELOW_TARGET = True, "the misfit, {:.4g}, is below its target of {:.4g}"
    PRESCRIBED = True, "beta is as prescribed"
    CORNER = True, "beta is at the corner of the L-curve"
    RULE_MET = True, "{}"
    SETTLED = True, "the model has settled"
    THRESHOLDED = True, "the model, thresholded at mu = {:.3g}, is {} the target"
    DIRECTIVE_MET = True, "stopped by a directive"

    BOUNDS = (
        False,
        "the bounds hold the model away from the good data, which it misses by {:.2g} x their "
        "noise; check the bounds and their units",
    )
    UNFITTED = (
        False,
        "the model misses the good data by {:.2g} x their noise, and no closer fit was found; "
        "check the units, the starting model and the measures",
    )
    PATTERNED = (
        False,
        "the model misses the data by {:.3g} x their uncertainties, in a pattern too smooth for "
        "noise; try another starting model, and check the units and the simulation",
    )
    CONTRADICTED = (
        False,
        "the data sets {} (counting from 0) contradict each other; invert each alone, and check "
        "its units, positions and calibration",
    )
    DISPUTED = (
        False,
        "the choice of outliers is more likely wrong than right, for it is unclear whether to "
        "believe datum {}; check or repeat those readings, and leave out any that are bad",
    )
    OUT_OF_REACH = (
        False,
        "the misfit, {:.4g}, cannot reach its target of {:.4g}; raise the target, or leave it out",
    )
    NO_CORNER = False, "the L-curve has no corner; use another rule"
    RULE_FAILED = False, "{}"
    SHORT = (
        False,
        "the model has settled short of what {} asks; lower beta, cool it faster, or use "
        "gmeasures.IRLS",
    )
    ITERATIONS = False, "not settled after {} iterations; raise the limit"
    NO_STEP = (
        False,
        "no step, however short, lowers the objective{}; check the units and the simulation's "
        "derivatives, or set bounds",
    )
    NOT_FINITE = False, "stopped because {}; the model is the last one accepted"
    INTERRUPTED = False, "interrupted; the model is the last one that was accepted"
    CUT_SHORT = False, "stopped by another directive"


@dataclass(frozen=True)
class Stop:
    """How a run ended."""

    reason: Reason
    status: str

    @classmethod
    def of(cls, reason: Reason, *details: object) -> "Stop":
        """The reason's own sentence, with the details filled in."""
        return cls(reason, reason.value[1].format(*details))

    @property
    def converged(self) -> bool:
        return self.reason.value[0]

    def adding(self, remark: str) -> "Stop":
        return Stop(self.reason, f"{self.status}; {remark}")
