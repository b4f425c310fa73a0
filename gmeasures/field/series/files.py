"""``--time-lapse`` and ``--line`` from Python."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...batch import run_batch
from ..io import read_data
from ..outputs import report
from ..run import Job
from ..settings import Settings
from . import run
from .joint import finish


def invert_files(
    paths: Iterable[str | os.PathLike],
    out: str | os.PathLike,
    *,
    time_lapse: bool = False,
    line: str | os.PathLike | None = None,
    overwrite: bool = False,
    executor: Any = None,
    verbose: bool = True,
    **settings: Any,
) -> dict[str, Any]:
    """Invert field files together, and write a folder for each, and their change or section.

    Parameters
    ----------
    paths : iterable of str or path-like
    out : str or path-like
        The folder for the results.
    time_lapse : bool
        The files are repeated DC surveys of one line or area.
    line : str or path-like, optional
        The files are soundings, and this is the table of their stations. A sounding with too few
        usable readings is left out, with a warning.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the members are simulated and drawn.
    overwrite, verbose, **settings
        As for :func:`invert_file`.

    Returns
    -------
    dict
        The content of ``series.json``.
    """
    if isinstance(paths, str | os.PathLike):
        raise TypeError(f"paths must be a list of files; for one, pass [{os.fspath(paths)!r}]")
    if bool(time_lapse) == (line is not None):
        raise ValueError("give time_lapse=True or line=, and not both; otherwise use invert_file")
    chosen, out = Settings.of("invert_files", settings), Path(out)
    files = [(os.fspath(path), read_data(path, **chosen.reading())) for path in paths]
    chosen.check_for(len(files))
    if line is None:
        series = run.time_lapse(files, out, chosen, overwrite, executor, verbose)
    else:
        series = run.line(files, os.fspath(line), out, chosen, overwrite, executor, verbose, _warn)

    def write(index: int, outcome: Any) -> None:
        if isinstance(outcome, Exception):
            raise outcome
        report.write(series.members[index].job.folder, outcome[1], overwrite)
        outcome[1].clear()

    series.withdraw(out)
    run_batch(finish, series.members, executor=executor, progress=write)
    summary = series.write(out, overwrite)
    if summary["interrupted"]:
        raise KeyboardInterrupt
    return summary


def _warn(job: Job, error: Exception) -> None:
    warnings.warn(f"{job.data.name} is left out of the line: {error}", stacklevel=5)
