"""Directives that go on where IRLS would stop: with further steps, or by adding to its report."""

from collections.abc import Callable, Iterable
from typing import Any

from simpeg.directives import InversionDirective

from .._simpeg import Picklable
from ..optimization.descent import Descent, Steer, Step
from .pilot import Pilot
from .report import Report


class Sequel(Picklable, InversionDirective):
    """It steers and steps in place of :class:`IRLS`, whose pilot it may ask."""

    def _take_over(self, pilot: Pilot) -> tuple[Steer, Step]:
        raise NotImplementedError


def course(listed: Iterable[Any], pilot: Pilot) -> tuple[Steer, Step]:
    """What steers a run, and what takes its steps."""
    sequel = next((directive for directive in listed if isinstance(directive, Sequel)), None)
    return sequel._take_over(pilot) if sequel else (pilot.steer, pilot.descent.step)


class Epilogue(Picklable, InversionDirective):
    """:class:`IRLS` calls it after the last step, while the run's thresholds are still in force."""

    def _conclude(self, descent: Descent, report: Report) -> Report:
        raise NotImplementedError


def epilogues(listed: Iterable[Any]) -> list[Callable[[Descent, Report], Report]]:
    """What the listed directives will add to the report, in their order."""
    return [directive._conclude for directive in listed if isinstance(directive, Epilogue)]
