"""From the files of a series to its members, and to the files that stand beside their folders."""

import io
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ... import __version__
from ..io import FieldData
from ..io.dates import chronology
from ..io.stations import read_stations
from ..outputs import report, tables
from ..run import Job, digest, plan
from ..settings import Settings
from . import section
from .change import Change
from .joint import Joint, Member
from .soundings import invert_soundings
from .surveys import invert_surveys

SUMMARY = "series.json"
_OF_CHANGE, _OF_LINE = ("change.csv", "change.png", "change.gif"), ("section.csv", "section.png")
_BOUNDARY = "section_boundary.csv"
_FILES = (*_OF_CHANGE, *_OF_LINE, _BOUNDARY, SUMMARY)
#: The settings that belong to one sounding, or to one β, and so not to a line.
_NOT_FOR_LINES = ("borehole", "interface", "beta", "target", "smallness")

Files = Sequence[tuple[str, list[FieldData]]]


@dataclass(frozen=True)
class Series:
    """The members in order, what is said of them together, and the files that show it."""

    members: list[Member]
    summary: dict[str, Any]
    contents: dict[str, bytes]

    def write(self, out: Path, overwrite: bool) -> dict[str, Any]:
        """Write the files beside the members' folders, and return the summary, which is last."""
        summary = self.summary | {"files": list(self.contents), "version": __version__}
        text = json.dumps(summary, indent=2) + "\n"
        report.write(out, self.contents | {SUMMARY: text.encode()}, overwrite, _stale(out))
        return summary

    def withdraw(self, out: Path) -> None:
        """Remove an earlier summary, which would vouch for folders that are being replaced."""
        for name in _stale(out):
            (out / name).unlink(missing_ok=True)


def time_lapse(
    files: Files, out: Path, settings: Settings, overwrite: bool, executor: Any, verbose: bool
) -> Series:
    """Invert repeated surveys in the order of their dates."""
    if len(files) < 2:
        raise ValueError("--time-lapse needs two files at least, one for each survey")
    when = chronology([path for path, _ in files])
    jobs = _plan([files[k] for k in when.order], out, settings, overwrite, _OF_CHANGE, ())
    names = [job.folder.name for job in jobs]
    order = f"The surveys are ordered by {when.source}"
    if verbose:
        print(f"{order}: {', '.join(names)}")
    joint, members = invert_surveys(jobs, when.dates, executor, verbose)
    clock = any(date.hour or date.minute for date in when.dates or ())
    dates = [f"{date:%Y-%m-%d}" + f" {date:%H:%M}" * clock for date in when.dates or ()]
    titles = [
        f"{name}, {dates[k]}" if dates and dates[k] not in name else name
        for k, name in enumerate(names)
    ]
    change = Change(joint.result, members[0].outcome(), titles)
    entries = _entries(joint, members)
    for k, entry in enumerate(entries):
        entry["date"] = when.dates[k].isoformat() if when.dates else None
        if change.changed is not None:
            entry["n_changed"] = int(change.changed[k].sum())
    heading, alarming = _heading(joint, members, f"{order}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        parts = tables.as_csv(change.table(names)), _png(change.figure(heading, alarming))
        contents = dict(zip(_OF_CHANGE, (*parts, change.animation()), strict=True))
    summary = {"kind": "time-lapse", **joint.summary(), "order": when.source}
    summary["modelling_error"] = joint.result.modelling_error
    summary |= {"n_cells": members[0].problem.mesh.n_cells, "members": entries}
    return Series(members, summary, contents)


def line(
    files: Files,
    path: str,
    out: Path,
    settings: Settings,
    overwrite: bool,
    executor: Any,
    verbose: bool,
    left_out: Callable[[Job, Exception], None],
) -> Series:
    """Invert soundings along the line that the table of stations at `path` gives."""
    for name in _NOT_FOR_LINES:
        if getattr(settings, name) is not None:
            raise ValueError(f"--{name} is for single soundings, and not for --line; leave it out")
    if not files:
        raise ValueError("a line needs files of soundings, and none was given")
    stations = read_stations(path)
    names = _OF_LINE + (_BOUNDARY,) * (settings.boundary is not None)
    jobs = _plan(files, out, settings, overwrite, names, (path,))
    joint, members, where = invert_soundings(jobs, stations, executor, verbose, left_out)
    outcomes, entries = [member.outcome() for member in members], _entries(joint, members)
    for entry, x, odd in zip(entries, where.x.tolist(), joint.result.odd.tolist(), strict=True):
        entry |= {"x": x, "odd": odd}
    contents, crossing = {"section.csv": tables.as_csv(section.table(outcomes, where))}, None
    if settings.boundary is not None and outcomes[0].models is not None:
        crossing = settings.boundary, section.boundary(outcomes, where, settings.boundary)
        contents[_BOUNDARY] = tables.as_csv(crossing[1])
    heading = _heading(joint, members, f"{len(members)} soundings over {np.ptp(where.x):.0f} m.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        contents["section.png"] = _png(section.figure(outcomes, where, *heading, crossing))
    inverted = {member.job.folder for member in members}
    summary = {"kind": "line", **joint.summary(), "stations": path, "sha256": digest(path)}
    summary["left_out"] = [job.data.name for job in jobs if job.folder not in inverted]
    summary["left_out"] += [file for file, data_sets in files if not data_sets]
    summary |= {"unused_stations": where.unused, "members": entries}
    return Series(members, summary, contents)


def _plan(
    files: Files,
    out: Path,
    settings: Settings,
    overwrite: bool,
    names: Sequence[str],
    others: Sequence[str],
) -> list[Job]:
    inputs = {Path(path).resolve() for path in (*dict(files), *settings.files(), *others)}
    replaced = (out.resolve() / name for name in (*names, SUMMARY, *_stale(out)))
    if clash := inputs.intersection(replaced):
        raise FileExistsError(f"the results would replace {min(clash)}; write elsewhere")
    report.check_free(out, (*names, SUMMARY), overwrite)
    return plan(files, out, settings, overwrite, False, _FILES)


def _stale(out: Path) -> list[str]:
    """The files of an earlier series in a folder, with its summary first."""
    return [SUMMARY, *report.earlier(out, SUMMARY, _FILES)]


def _entries(joint: Joint, members: Sequence[Member]) -> list[dict[str, Any]]:
    return [
        {
            "name": member.job.data.name,
            "file": member.job.source["file"],
            "folder": member.job.folder.name,
            "converged": bool(member.fit.result.converged),
            "noise_scale": float(noise),
        }
        for member, noise in zip(members, joint.result.noise_scales, strict=True)
    ]


def _heading(joint: Joint, members: Sequence[Member], first: str) -> tuple[list[str], bool]:
    """The lines above a figure, and whether any is a warning."""
    lines = [] if joint.result.converged else [f"Not converged: {joint.result.status}."]
    if doubted := [member for member in members if member.fit.faults]:
        more = f" Warnings for {len(doubted) - 1} more are in their folders." * (len(doubted) > 1)
        lines.append(f"{doubted[0].job.data.name}: {doubted[0].fit.faults[-1]}.{more}")
    return [first, *lines], bool(lines)


def _png(figure: Figure) -> bytes:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=130)
    return picture.getvalue()
