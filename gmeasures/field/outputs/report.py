"""The files that a field inversion leaves behind."""

import csv
import io
import json
import os
import tempfile
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._files import atomic_write
from ..outcome import Outcome
from ..settings import Settings
from .figure import draw

#: In the order written: a folder with a summary is complete.
FILES = ("model.csv", "data.csv", "mesh.msh", "model.res", "result.png", "summary.json")


def summarise(outcome: Outcome, settings: Settings, source: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of summary.json."""
    data, result, rows = outcome.data, outcome.result, outcome.rows
    reach = outcome.ground.reach(outcome.visibility)
    return {
        "name": data.name,
        "converged": bool(result.converged),
        "status": "; ".join(filter(None, (result.status, outcome.misfit_warning))),
        "fits": not outcome.misfit_warning,
        "n_data": len(rows["used"]),
        "n_used": int(rows["used"].sum()),
        "n_outliers": int(rows["outlier"].sum()),
        "chi2": _number(result.chi2),
        "chi2_inliers": _number(result.chi2_inliers),
        "iterations": int(result.iterations),
        "seconds": round(outcome.seconds, 3),
        "beta": _number(result.beta),
        "noise_scale": _number(result.noise_scale),
        "depth_of_investigation": float(f"{np.max(reach):.4g}"),
        "quantity": data.quantity,
        "unit": data.unit,
        "errors_stated": data.errors_stated,
        "notes": list(data.notes),
        **source,
        "settings": settings.record(),
        "version": __version__,
        "libraries": {name: version(name) for name in ("simpeg", "discretize", "numpy", "scipy")},
    }


def render(outcome: Outcome, summary: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the content of each of `FILES`."""
    data, ground = outcome.data, outcome.ground
    if ground.dim == 1:
        cells = {"top": ground.depths[:-1], "bottom": ground.depths[1:]}
    else:
        cells = dict(
            zip("xz" if ground.dim == 2 else "xyz", ground.problem.cell_centers.T, strict=True)
        )
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        draw(outcome).savefig(picture, format="png", dpi=130)
    with tempfile.TemporaryDirectory() as folder:
        mesh, values = ground.level(outcome.resistivity)
        mesh.write_UBC("mesh.msh", models={"model.res": values}, directory=folder)
        ubc = {name: Path(folder, name).read_bytes() for name in ("mesh.msh", "model.res")}
    return {
        "model.csv": _csv({**cells, "resistivity": outcome.resistivity}),
        "data.csv": _csv({**data.row_locations, **outcome.rows, "reason": data.row_reasons}),
        **ubc,
        "result.png": picture.getvalue(),
        "summary.json": (json.dumps(summary, indent=2) + "\n").encode(),
    }


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise an error if results cannot be written to a folder without harm."""
    existing = _nearest(folder)
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} is not a folder, so results cannot be written in it")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"results cannot be written in {existing} ({error.strerror})") from None
    for path in (folder / name for name in reversed(FILES)):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; write the results elsewhere")
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(
                f"{path} exists; choose another folder, or pass --overwrite (overwrite=True)"
            )


def write(folder: Path, contents: Mapping[str, bytes], overwrite: bool) -> None:
    """Write all the files aside and then move them in, so that a full disk spoils nothing."""
    check_free(folder, overwrite)
    with tempfile.TemporaryDirectory(prefix=".gmeasures-", dir=_nearest(folder)) as aside:
        draft = Path(aside, "results")
        draft.mkdir()
        for name in FILES:
            with atomic_write(draft / name) as file:
                file.write(contents[name])
        folder.parent.mkdir(parents=True, exist_ok=True)
        if not folder.exists():
            draft.rename(folder)
            return
        (folder / FILES[-1]).unlink(missing_ok=True)
        for name in FILES:
            (draft / name).replace(folder / name)


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def _csv(columns: Mapping[str, Any]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return buffer.getvalue().encode()


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return f"{float(value):.12g}"
    # A spreadsheet would run text that starts like a formula.
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
