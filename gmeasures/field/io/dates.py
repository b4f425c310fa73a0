"""When each of several surveys was measured, from the files or from their names."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from .text import read_text

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_CLOCK = (
    r"(?:[T_ ,;\t-]{0,2}(?P<hour>\d\d?(?=:)|\d\d)[:_h-]?(?P<minute>\d\d)"
    r"(?:[:_-]?(?P<second>\d\d))?(?: ?(?P<noon>[AP]M))?)?(?!\d)"
)
_SORTED = re.compile(rf"(?<!\d){_YEAR}(?P<mark>[-_/.])(?P<a>\d\d?)(?P=mark)(?P<b>\d\d?){_CLOCK}")
_PACKED = re.compile(rf"(?<![\d.]){_YEAR}(?P<a>\d\d)(?P<b>\d\d){_CLOCK}")
_LOCAL = re.compile(rf"(?<![\d.])(?P<a>\d\d?)(?P<mark>[-_/.])(?P<b>\d\d?)(?P=mark){_YEAR}{_CLOCK}")
#: Lines that date the instrument rather than the survey.
_OTHER = re.compile(r"version|firmware|software|calibrat|export|created", re.I)
#: Eight digits in a file are a date only beside one of these.
_DATED = re.compile(r"date|time|\d{8}[ ,T]\d\d:\d\d", re.I)
_TIME = re.compile(r"time\W+(\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?)", re.I)
_TOP_LINES = 2500


@dataclass(frozen=True)
class Chronology:
    """The order of the files, their dates in that order if they are known, and the evidence."""

    order: list[int]
    dates: list[datetime] | None
    source: str


def chronology(paths: Sequence[str | os.PathLike]) -> Chronology:
    """Order files by the dates in them; or else by those in their names; or else as given."""
    sources = {
        "the dates in the files": [_first(_lines(path), in_text=True) for path in paths],
        "the dates in the files' names": [_first([Path(path).name]) for path in paths],
        "the dates in the folders' names": [_first(Path(path).parts[-2::-1]) for path in paths],
    }
    doubt = "not every file has a date of its own"
    fallback = None
    for source, matches in sources.items():
        if None in matches:
            continue
        readings = _readings([match for match in matches if match])
        orders = {tuple(np.argsort(np.array(dates), kind="stable").tolist()) for dates in readings}
        if not readings or len(set(readings[0])) == 1:
            continue
        order = list(min(orders))
        if len(readings) == 1 and len(set(readings[0])) == len(paths):
            return Chronology(order, sorted(readings[0]), source)
        if len(orders) == 1:  # the intervals are in doubt, but the order is not
            fallback = fallback or Chronology(order, None, f"{source}, taken as evenly spaced")
        else:
            doubt = f"{source} do not say which number is the day and which the month"
    return fallback or Chronology(
        list(range(len(paths))), None, f"their place as given, since {doubt}"
    )


def _lines(path: str | os.PathLike) -> list[str]:
    """The lines that may hold the date. A time that has a line of its own is put after each."""
    lines = read_text(path).lines[:_TOP_LINES] if Path(path).is_file() else ()  # not a pipe
    texts = [line.text.rstrip(" \t,;") for line in lines if not _OTHER.search(line.text)]
    clock = next((match[1] for text in texts if (match := _TIME.search(text))), "")
    return [f"{text} {clock}" for text in texts]


def _first(texts: Iterable[str], in_text: bool = False) -> re.Match | None:
    for text in texts:
        for pattern in (_SORTED, _LOCAL, _PACKED):
            if pattern is not _PACKED or not in_text or _DATED.search(text):
                for match in pattern.finditer(text):
                    if _readings([match]):
                        return match
    return None


def _readings(matches: list[re.Match]) -> list[list[datetime]]:
    """The ways to read all of these dates: with the month first, with the day first, or both."""
    found = []
    for day_first in (False, True):
        try:
            dates = [_date(match, day_first) for match in matches]
        except ValueError:
            continue
        if dates not in found:
            found.append(dates)
    return found


def _date(match: re.Match, day_first: bool) -> datetime:
    year, month, day = (int(match[key]) for key in ("year", "a", "b"))
    hour, minute, second = (int(match[key] or 0) for key in ("hour", "minute", "second"))
    if match.re is _LOCAL and (match["mark"] == "." or (day_first and not match["noon"])):
        month, day = day, month
    if match["noon"]:
        hour = hour % 12 + 12 * (match["noon"] == "PM")
    clock = (hour, minute, second) if hour < 24 and max(minute, second) < 60 else (0, 0, 0)
    return datetime(year, month, day, *clock)
