"""``gmeasures invert``: run the jobs, and say what became of each."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from ..batch import run_batch
from ..field.io import FieldData, FieldFileError, read_data
from ..field.io.text import printable
from ..field.outputs import report
from ..field.run import Job, plan, run, was_interrupted
from ..field.settings import Settings
from . import workers
from .status import Status, complain


class _Interrupted(Exception):
    """An inversion was interrupted, and has written its model and said so."""


def invert(arguments: Namespace) -> Status:
    """Invert every file that can be read, and return the worst status."""
    if arguments.borehole_factor is not None and arguments.borehole is None:
        raise ValueError("--borehole-factor needs a log: give --borehole too")
    given = {field.name: getattr(arguments, field.name) for field in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    settings.check_for(len(arguments.files))
    statuses, files = [], []
    for path in arguments.files:
        data_sets: list[FieldData] = []
        try:
            data_sets = read_data(path, **settings.reading())
        except FieldFileError as error:
            statuses.append(complain(error))
        files.append((path, data_sets))

    count = sum(len(data_sets) for _, data_sets in files)
    if count == 0:
        return max(statuses)
    if arguments.time_lapse and statuses:
        raise ValueError("a series needs all of its surveys; mend that file, or leave it out")
    if arguments.scheduler is None:
        place = workers.pool(min(arguments.jobs, count))
    else:
        place = workers.cluster(arguments.scheduler)
    try:
        if arguments.time_lapse or arguments.line is not None:
            with place as executor:
                _together(files, arguments, settings, executor, statuses)
        else:
            verbose = count == 1 and not (arguments.quiet or arguments.scheduler)
            jobs = plan(files, arguments.out, settings, arguments.overwrite, verbose)
            with place as executor:
                finish = _finisher(jobs, len(files), arguments, statuses)
                run_batch(partial(_quietly, run), jobs, executor=executor, progress=finish)
    except _Interrupted:
        return Status.INTERRUPTED
    return max(statuses)


def _together(
    files: list, arguments: Namespace, settings: Settings, executor: Any, statuses: list[Status]
) -> None:
    """Invert the data sets as one series, and write its folders and then its own files."""
    from ..field.series import run as series
    from ..field.series.joint import finish

    def left_out(job: Job, error: Exception) -> None:
        statuses.append(complain(error, f"{job.data.name} is left out of the line"))

    common = arguments.out, settings, arguments.overwrite, executor, not arguments.quiet
    if arguments.time_lapse:
        found = _quietly(series.time_lapse, files, *common)
    else:
        found = _quietly(series.line, files, arguments.line, *common, left_out)
    found.withdraw(arguments.out)
    jobs, before = [member.job for member in found.members], len(statuses)
    tell = _finisher(jobs, len(files), arguments, statuses)
    run_batch(partial(_quietly, finish), found.members, executor=executor, progress=tell)
    if max(statuses[before:]) <= Status.NOT_CONVERGED:
        found.write(arguments.out, arguments.overwrite)
        if not arguments.quiet:
            if unused := found.summary.get("unused_stations"):
                print(printable(f"note: no sounding was given for {len(unused)} of the stations"))
            print(printable(f"Together: {', '.join(found.contents)} in {arguments.out}"))
    if found.summary["interrupted"]:
        raise _Interrupted


def _finisher(
    jobs: list[Job], n_files: int, arguments: Namespace, statuses: list[Status]
) -> Callable[[int, Any], None]:
    """Return what writes each job's files as it ends, and adds its status to the others."""
    count, before = len(jobs), len(statuses)
    together = arguments.time_lapse or arguments.line is not None

    def finish(index: int, outcome: Any) -> None:
        job = jobs[index]
        try:
            if isinstance(outcome, Exception):
                raise outcome
            summary, contents = outcome
            report.write(job.folder, contents, arguments.overwrite)
        except Exception as error:
            named = isinstance(error, FieldFileError) and count == 1
            several = job.data.name if count > n_files else None
            statuses.append(complain(error, "" if named else several or job.source["file"]))
            return
        contents.clear()  # a long batch would hold them all
        converged = all(part["converged"] for part in _parts(summary).values())
        statuses.append(Status.CONVERGED if converged else Status.NOT_CONVERGED)
        counter = f"[{len(statuses) - before}/{count}] " if count > 1 else ""
        _tell(summary, counter, job, arguments.quiet)
        if was_interrupted(summary) and not together:
            raise _Interrupted

    return finish


def _quietly(function: Callable, *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The inversion did not converge")  # it is said anyway
        return function(*arguments)


def _parts(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The figures of each inversion in a summary, under the words that introduce them."""
    parts = {summary["name"]: summary}
    if "chargeability" in summary:
        parts["  chargeability"] = summary["chargeability"]
    return parts


def _tell(summary: dict[str, Any], counter: str, job: Job, quiet: bool) -> None:
    if not quiet:
        lines = []
        for name, part in _parts(summary).items():
            lines += [f"{name}: {_figures(part)}", *(f"  note: {note}" for note in part["notes"])]
        lines[0] = f"{counter}{lines[0]}; results in {job.folder}"
        print(*map(printable, lines), sep="\n", flush=True)
    # A verbose run has said itself that it did not converge, and that comes first.
    if told := summary["warnings"][job.verbose and not summary["converged"] :]:
        print(printable(f"gmeasures: {summary['name']}: {'; '.join(told)}"), file=sys.stderr)


def _figures(part: dict[str, Any]) -> str:
    chi2, appraisal = part["chi2_inliers"], part["appraisal_seconds"]
    return (
        f"{part['n_used']} of {part['n_data']} readings used, outliers: {part['n_outliers']}"
        + ("" if chi2 is None else f", chi2 of the rest: {chi2:.3g}")
        + (f"; {part['ground']} ground" if part["ground"] != "undecided" else "")
        + f"; {part['iterations']} iterations in {part['seconds']:.1f} s"
        + (f", intervals in {appraisal:.1f} s" if appraisal else "")
    )
