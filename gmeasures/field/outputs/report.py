"""The files that a field inversion leaves behind."""

import io
import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..._files import atomic_write, save_archive
from ..io import FieldData
from ..outcome import Outcome
from ..problems.ip import has_chargeability
from ..settings import Settings
from . import tables
from .figure import draw
from .vtk import as_vtk

SUMMARY = "summary.json"
#: For each property, the tables of its model, of its readings and of its intervals.
_TABLES = {
    "resistivity": ("model.csv", "data.csv", "uncertainty.csv"),
    "chargeability": (
        "chargeability.csv",
        "chargeability_data.csv",
        "chargeability_uncertainty.csv",
    ),
}
_ALWAYS = ("mesh.msh", "model.res", "model.vtk", "result.png", SUMMARY)
#: All that a run can write.
FILES = (*sum(_TABLES.values(), ()), "ensemble.npz", "boundary.csv", *_ALWAYS)


def planned(data: FieldData, settings: Settings) -> list[str]:
    """Return the names of the files that inverting these data will write."""
    names = list(_TABLES["resistivity"][: 2 + settings.appraise])
    names += _TABLES["chargeability"][: 2 + settings.appraise] * has_chargeability(data)
    names += ["ensemble.npz"] * settings.appraise
    names += ["boundary.csv"] * (settings.boundary is not None)
    return [*names, *_ALWAYS]


def render(outcome: Outcome, settings: Settings) -> dict[str, bytes]:
    """Return the content of each file but the summary."""
    cells, properties, members = tables.cells(outcome.ground), {}, {}
    columns: dict[str, tables.Columns] = {}
    for name, fit in outcome.fits.items():
        model, readings, intervals = _TABLES[name]
        columns |= {model: cells | {name: fit.values}, readings: tables.readings(fit)}
        properties[name] = fit.values
        if fit.models is not None:
            columns[intervals] = columns[model] | fit.interval
            properties |= {f"{name}_{key}": values for key, values in fit.interval.items()}
            members[name] = fit.in_units(fit.models)
    boundary = None
    if settings.boundary is not None and outcome.models is not None:
        columns["boundary.csv"] = tables.boundary(outcome, settings.boundary)
        boundary = settings.boundary, columns["boundary.csv"]

    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        draw(outcome, boundary).savefig(picture, format="png", dpi=130)
    with tempfile.TemporaryDirectory() as folder:
        mesh, values = outcome.ground.level(outcome.resistivity)
        mesh.write_UBC("mesh.msh", models={"model.res": values}, directory=folder)
        if members:
            save_archive(Path(folder, "ensemble.npz"), "gmeasures field ensemble", members)
        stored = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
    return {
        **{name: tables.as_csv(table) for name, table in columns.items()},
        **stored,
        "model.vtk": as_vtk(outcome.ground, properties),
        "result.png": picture.getvalue(),
    }


def with_summary(contents: Mapping[str, bytes], summary: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the files and, last, the summary: a folder that has it is complete."""
    return {**contents, SUMMARY: (json.dumps(summary, indent=2) + "\n").encode()}


def check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Raise an error if files of these names cannot be written to a folder without harm."""
    existing = _nearest(folder)
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} is not a folder, so results cannot be written in it")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"results cannot be written in {existing} ({error.strerror})") from None
    for path in (folder / name for name in reversed(list(names))):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; write the results elsewhere")
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(
                f"{path} exists; choose another folder, or pass --overwrite (overwrite=True)"
            )


def earlier(folder: Path, summary: str = SUMMARY, known: Iterable[str] = FILES) -> list[str]:
    """Return the files that the summary in a folder lists as those of its run."""
    try:
        listed = json.loads((folder / summary).read_bytes())["files"]
        return [name for name in known if name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def write(
    folder: Path, contents: Mapping[str, bytes], overwrite: bool, stale: Iterable[str] = ()
) -> None:
    """Write all the files aside and then move them in, so that a full disk spoils nothing.

    The files of an earlier run go, so that no old interval stands beside a new model. They are
    those that its summary lists, unless others are named as `stale`.
    """
    check_free(folder, contents, overwrite)
    with tempfile.TemporaryDirectory(prefix=".gmeasures-", dir=_nearest(folder)) as aside:
        draft = Path(aside, "results")
        draft.mkdir()
        for name in contents:
            with atomic_write(draft / name) as file:
                file.write(contents[name])
        folder.parent.mkdir(parents=True, exist_ok=True)
        if not folder.exists():
            draft.rename(folder)
            return
        for name in stale or (SUMMARY, *earlier(folder)):
            (folder / name).unlink(missing_ok=True)
        for name in contents:
            (draft / name).replace(folder / name)


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
