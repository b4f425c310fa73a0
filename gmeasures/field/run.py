"""From field files to folders of results: what ``gmeasures invert`` does."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .io import FieldData, read_data
from .io.borehole import BoreholeLog, read_borehole
from .io.interface import Interface, read_interface
from .outcome import Outcome, invert_data
from .outputs import report
from .outputs.summary import summarise
from .settings import Settings

# Windows takes these for devices, whatever follows a dot.
_DEVICES = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?=\.|$)", re.IGNORECASE)


def invert_file(
    path: str | os.PathLike,
    out: str | os.PathLike,
    *,
    overwrite: bool = False,
    verbose: bool = True,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Invert a DC or TEM field file, and write the model with intervals, its fit and a figure.

    Parameters
    ----------
    path : str or path-like
        Any file that :func:`read_data` reads.
    out : str or path-like
        The folder for the results. Several soundings get a folder each inside it.
    overwrite : bool
        Whether results that are already there may be replaced.
    verbose : bool
        Whether to print a line per iteration.

    Other Parameters
    ----------------
    misfit, smallness, smoothness : Measure or str
        As for :func:`invert`, or by name as on the command line, such as ``"ekblom:1"``.
    target, beta, max_iterations
        As for :func:`invert`. DC data without errors are fitted by cross-validation by default.
    error : float
        A relative error for all data, as a fraction, in place of the file's.
    error_floor : float
        An absolute error in the file's unit, added in quadrature.
    lower, upper : float
        Bounds on the resistivity, in ohm-m.
    borehole : str or path-like
        A log that the model must match to within `borehole_factor` (1.5).
    interface : str or path-like, or a list of them
        Files of known boundaries, at which the model may jump for free.
    depth, cell_size : float
        The depth of the model and the size of its cells, in metres.
    time_window : (float, float)
        The first and last TEM gate times to use, in seconds.
    spacing, electrodes, reciprocal, ip
        As for :func:`read_data`.
    appraise : bool
        Whether to find the model's intervals, as is done by default.
    boundary : float
        A resistivity in ohm-m. The depth at which the ground first crosses it is written too.

    Returns
    -------
    list of dict
        The content of ``summary.json`` for each survey or sounding.

    Raises
    ------
    FieldFileError
        If the file or the log is broken.
    FileExistsError
        Before any inversion, if results would be replaced.
    KeyboardInterrupt
        After Ctrl-C, once the model so far has been written.
    """
    chosen = Settings.of("invert_file", settings)
    jobs = plan(
        [(path, read_data(path, **chosen.reading()))], Path(out), chosen, overwrite, verbose
    )
    summaries = []
    for job in jobs:
        summary, contents = run(job)
        report.write(job.folder, contents, overwrite)
        if was_interrupted(summary):
            raise KeyboardInterrupt
        summaries.append(summary)
    return summaries


@dataclass(frozen=True)
class Job:
    """All that one inversion needs, so that a worker needs no access to the user's files."""

    data: FieldData
    settings: Settings
    log: BoreholeLog | None
    source: dict[str, Any]
    folder: Path
    verbose: bool
    interfaces: tuple[Interface, ...] = ()


def plan(
    files: Iterable[tuple[str | os.PathLike, list[FieldData]]],
    out: Path,
    settings: Settings,
    overwrite: bool,
    verbose: bool,
    beside: Sequence[str] = (),
) -> list[Job]:
    """Give each data set its folder, and check that they are all free. Files may stand `beside`."""
    files = list(files)
    alone = len(files) == 1 and len(files[0][1]) == 1
    log = None if settings.borehole is None else read_borehole(settings.borehole)
    interfaces = tuple(map(read_interface, settings.interface_files()))
    jobs: list[Job] = []
    taken: set[str] = set(beside)
    inputs = {Path(path).resolve() for path in (*dict(files), *settings.files())}
    others = {os.fspath(path): digest(path) for path in settings.files()}
    for path, data_sets in files:
        source: dict[str, Any] = {
            "file": os.fspath(path),
            "sha256": digest(path) if data_sets else None,
        }
        source["other_files"] = others
        for data in data_sets:
            folder = out if alone else out / _folder_name(data.name, taken)
            names = report.planned(data, settings)
            replaced = (folder.resolve() / name for name in (*names, *report.earlier(folder)))
            if clash := inputs.intersection(replaced):
                raise FileExistsError(f"the results would replace {min(clash)}; write elsewhere")
            report.check_free(folder, names, overwrite)
            jobs.append(Job(data, settings, log, source, folder, verbose, interfaces))
    return jobs


def run(job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Invert one data set, and return its summary and the content of its files."""
    outcome = invert_data(job.data, job.settings, job.log, job.verbose, job.interfaces)
    return reported(outcome, job)


def reported(outcome: Outcome, job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the summary of an outcome, and the content of its files."""
    try:
        contents = report.render(outcome, job.settings)
        summary = summarise(outcome, job.settings, job.source) | {"files": list(contents)}
        return summary, report.with_summary(contents, summary)
    except ValueError as error:
        # The input has passed every check by now, so this must not look like the user's mistake.
        raise RuntimeError(f"the result could not be reported: {error}") from error


def was_interrupted(summary: dict[str, Any]) -> bool:
    """Whether Ctrl-C ended the inversion, in which case no other should start."""
    return summary["interrupted"]


def digest(path: str | os.PathLike) -> str | None:
    """Return the SHA-256 of a file; None for a pipe, which cannot be read twice."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else None


def _folder_name(name: str, taken: set[str]) -> str:
    """Return a name that is safe and new on any file system, whatever a sounding is called."""
    stem = re.sub(r"[^\w+.-]+", "_", name)[:60].strip("._-") or "data"
    stem = _DEVICES.sub(r"\1_", stem)
    name, count = stem, 1
    while name.casefold() in taken or name.casefold() in report.FILES:
        count += 1
        name = f"{stem}_{count}"
    taken.add(name.casefold())
    return name
