"""All that the automatic choices carry from one step to the next. A checkpoint stores it."""

from dataclasses import asdict, astuple, dataclass
from enum import Enum
from typing import Any

import numpy as np

from .appeal import Ruling
from .ground import Finding
from .groups import Suspect, Suspects
from .judging import Verdict
from .l_curve import Corner

#: What the rules of format 1 kept among the user's own entries of ``Search.memory``.
_OLD_KEYS = "surveyed", "ceiling", "last_rung", "slope", "rebalanced"
#: A rule looks afresh at most so often, for each look moves the model that it looks from.
MOST_LOOKS = 4


class Phase(Enum):
    """The two parts of a run."""

    #: Measures are convex, thresholds wide and outliers set aside. All is judged at each step.
    APPROACH = "approach"
    #: The stated measures are in force, and what was judged is kept.
    SETTLE = "settle"


@dataclass(frozen=True)
class Scales:
    """What thresholds follow: each data set's noise, and each regularization's typical sizes."""

    noise: np.ndarray
    jumps: np.ndarray
    amplitudes: np.ndarray


@dataclass(frozen=True)
class State:
    scales: Scales
    phase: Phase = Phase.APPROACH
    beta: float = 0.0  # that of the last step
    ceiling: float = np.inf  # on β
    settling: int = 0  # the steps taken in that phase
    rebalanced: int = 0  # how often the data sets have been weighted anew
    looks: int = 0  # how often the rule has looked afresh from near its aim
    verdicts: tuple[Verdict, ...] = ()  # one for each data set, if the rule has asked for them
    corner: Corner | None = None
    ground: Finding = Finding()
    interfaces: np.ndarray | None = None  # the share of a jump that counts at each, once judged
    suspects: Suspects = ()  # the bad groups of data
    rulings: tuple[Ruling, ...] = ()  # one for each data set, once its appeal has been heard
    appeals: int = 0  # how many of the hearings are used up
    floors: np.ndarray | None = None  # what each set's uncertainties lack, if any do
    floored: int = 0  # how often those have changed
    by_ratio: np.ndarray | None = None  # the data that are measured by ratio, not difference
    guide: np.ndarray | None = None  # the model from whose edges steps are formed
    moves: int = 0  # the steps that are left in which those edges are free to move
    holds_on: bool = False  # whether the misfits stay convex, for they had let go of good data

    def stored(self) -> dict[str, Any]:
        """The state as nested dictionaries of arrays, numbers and text."""
        verdicts = {str(k): asdict(verdict) for k, verdict in enumerate(self.verdicts)}
        suspects = {str(k): [astuple(s) for s in part] for k, part in enumerate(self.suspects)}
        return asdict(self) | {
            "phase": self.phase.value,
            "verdicts": verdicts,
            "rulings": {str(k): asdict(ruling) for k, ruling in enumerate(self.rulings)},
            "suspects": suspects,
        }


def restored(stored: dict[str, Any]) -> State:
    """The inverse of :meth:`State.stored`."""
    parts: dict[str, Any] = {
        "scales": Scales(**stored["scales"]),
        "phase": Phase(stored["phase"]),
        "verdicts": tuple(Verdict(**verdict) for verdict in stored.get("verdicts", {}).values()),
        "rulings": tuple(Ruling(**ruling) for ruling in stored.get("rulings", {}).values()),
        "ground": Finding(**stored.get("ground", {})),
        "suspects": tuple(
            tuple(Suspect(int(group), gain, scatter) for group, gain, scatter in part)
            for part in stored.get("suspects", {}).values()
        ),
        "corner": Corner(**stored["corner"]) if stored.get("corner") else None,
    }
    return State(**stored | parts)


def migrated(stored: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """The state, and the user's memory, from a checkpoint of format 1. Its data are judged anew."""
    old, memory = stored["thresholds"], stored.get("memory", {})
    phase = Phase.SETTLE if old["frozen"] else Phase.APPROACH
    scales = Scales(old["noise"], old["jumps"], old["jumps"])
    state = State(scales, phase, stored["beta"], memory.get("ceiling", np.inf))
    ours = "surveys" in memory and ("floors" in memory or "corner" in memory)
    return state, {} if ours else {k: v for k, v in memory.items() if k not in _OLD_KEYS}
