"""What a time-lapse series and a line of soundings have in common."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gmeasures as gm

from ..fit import Fit
from ..outcome import Outcome, complete, watching_for_ctrl_c
from ..problems.jumps import Segment
from ..problems.problem import Problem
from ..run import Job, reported
from ..settings import Settings


@dataclass(frozen=True)
class Member:
    """One data set of a series, with its share of the result."""

    job: Job
    problem: Problem
    fit: Fit
    segments: tuple[Segment, ...] = ()
    log: Any = None

    def outcome(self) -> Outcome:
        """Its resistivity alone, which is enough to draw the series."""
        return complete(
            self.problem, self.fit, self.job.settings, self.segments, self.log, False, False
        )


def finish(member: Member) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Invert a member's chargeability, if it has any. Return its summary and its files."""
    job = member.job
    outcome = complete(member.problem, member.fit, job.settings, member.segments, member.log, False)
    return reported(outcome, job)


@dataclass(frozen=True)
class Joint:
    """A series that has been inverted."""

    result: Any
    seconds: float
    interrupted: bool

    @classmethod
    def invert(cls, settings: Settings, start: float, *arguments: Any, **keywords: Any) -> "Joint":
        """Call :func:`gmeasures.invert_series`. The work on it began at `start`."""
        stated = settings.keywords()
        keywords |= {
            k: stated[k] for k in ("misfit", "smoothness", "max_iterations") if k in stated
        }
        lower, upper = settings.bounds()
        with watching_for_ctrl_c() as pressed:
            result = gm.invert_series(
                *arguments,
                lower=lower,
                upper=upper,
                appraise=settings.appraise,
                **keywords,
            )
        interrupted = bool(pressed) or result.reason is gm.Reason.INTERRUPTED
        return cls(result, time.perf_counter() - start, interrupted)

    def fit(
        self, problem: Problem, result: Any, settings: Settings, doubts: Sequence[str], sharers: int
    ) -> Fit:
        """The fit of one member, with its share of the time."""
        lacking = settings.appraise and result.ensemble is None
        return Fit(
            data=problem.data,
            result=result,
            models=None if result.ensemble is None else result.ensemble.models,
            elapsed=self.seconds / sharers,
            interrupted=self.interrupted,
            doubts=tuple(
                filter(None, (problem.doubt, *doubts, "there are no intervals" * lacking))
            ),
        )

    def summary(self) -> dict[str, Any]:
        """The figures of the series as a whole."""
        result, history = self.result, self.result.history
        appraisal = result.change_ensemble.seconds if result.change_ensemble else 0.0
        return {
            "converged": bool(result.converged),
            "status": result.status,
            "interrupted": self.interrupted,
            "iterations": len(history["beta"]),
            "seconds": round(self.seconds - appraisal, 3),
            "appraisal_seconds": round(appraisal, 3),
            **{
                key: float(history[key][-1]) if history[key].size else None
                for key in ("beta", "tie")
            },
        }
