"""Directives that add to the report of a finished run."""

from collections.abc import Callable, Iterable
from typing import Any

from simpeg.directives import InversionDirective

from ..optimization.descent import Descent
from .report import Report


class Epilogue(InversionDirective):
    """:class:`IRLS` calls it after the last step, while the run's thresholds are still in force."""

    def _conclude(self, descent: Descent, report: Report) -> Report:
        raise NotImplementedError


def epilogues(listed: Iterable[Any]) -> list[Callable[[Descent, Report], Report]]:
    """What the listed directives will add to the report, in their order."""
    return [directive._conclude for directive in listed if isinstance(directive, Epilogue)]
