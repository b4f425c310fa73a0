"""``gmeasures invert``: run the jobs, and say what became of each."""

import sys
import warnings
from argparse import Namespace
from dataclasses import fields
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
    statuses, files = [], []
    for path in arguments.files:
        data_sets: list[FieldData] = []
        try:
            data_sets = read_data(path)
        except FieldFileError as error:
            statuses.append(complain(error))
        files.append((path, data_sets))

    count = sum(len(data_sets) for _, data_sets in files)
    if count == 0:
        return max(statuses)
    verbose = count == 1 and not (arguments.quiet or arguments.scheduler)
    jobs = plan(files, arguments.out, settings, arguments.overwrite, verbose)
    unreadable = len(statuses)

    def finish(index: int, outcome: Any) -> None:
        job = jobs[index]
        try:
            if isinstance(outcome, Exception):
                raise outcome
            summary, contents = outcome
            report.write(job.folder, contents, arguments.overwrite)
        except Exception as error:
            named = isinstance(error, FieldFileError) and count == 1
            several = job.data.name if count > len(files) else None
            statuses.append(complain(error, "" if named else several or job.source["file"]))
            return
        statuses.append(Status.CONVERGED if summary["converged"] else Status.NOT_CONVERGED)
        counter = f"[{len(statuses) - unreadable}/{count}] " if count > 1 else ""
        _tell(summary, counter, job, arguments.quiet)
        if was_interrupted(summary):
            raise _Interrupted

    if arguments.scheduler is None:
        place = workers.pool(min(arguments.jobs, count))
    else:
        place = workers.cluster(arguments.scheduler)
    try:
        with place as executor:
            run_batch(_run, jobs, executor=executor, progress=finish)
    except _Interrupted:
        return Status.INTERRUPTED
    return max(statuses)


def _run(job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The inversion did not converge")  # it is said anyway
        return run(job)


def _tell(summary: dict[str, Any], counter: str, job: Job, quiet: bool) -> None:
    name = summary["name"]
    if not quiet:
        chi2 = float("nan") if summary["chi2_inliers"] is None else summary["chi2_inliers"]
        line = (
            f"{counter}{name}: {summary['n_used']} of {summary['n_data']} readings used, outliers: "
            f"{summary['n_outliers']}, chi2 of the rest: {chi2:.3g}; {summary['iterations']} "
            f"iterations in {summary['seconds']:.1f} s; results in {job.folder}"
        )
        notes = [f"  note: {note}" for note in summary["notes"]]
        print(*map(printable, [line, *notes]), sep="\n", flush=True)
    status = summary["status"]
    if not (summary["converged"] or job.verbose):  # a verbose run has said so itself
        print(printable(f"gmeasures: {name}: not converged: {status}"), file=sys.stderr)
    elif not summary["fits"]:
        print(printable(f"gmeasures: {name}: {status.rpartition('; ')[2]}"), file=sys.stderr)
