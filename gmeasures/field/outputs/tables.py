"""The tables of a field inversion, as columns by name, and their text."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..boundary import crossing_interval, first_crossing
from ..fit import PROBABILITY, Fit
from ..outcome import Outcome
from ..problems.ground import Ground

Columns = dict[str, Any]


def cells(ground: Ground) -> Columns:
    """Return the columns that locate each value of a model."""
    if ground.dim == 1:
        return {"top": ground.depths[:-1], "bottom": ground.depths[1:]}
    return dict(zip("xz" if ground.dim == 2 else "xyz", ground.problem.cell_centers.T, strict=True))


def readings(fit: Fit) -> Columns:
    """Return each row of the file with its fit."""
    return {**fit.data.row_locations, **fit.rows, "reason": fit.data.row_reasons}


def boundary(outcome: Outcome, resistivity: float) -> Columns:
    """Return, for each column of cells, the depth at which the ground crosses a resistivity."""
    assert outcome.models is not None
    ground, level = outcome.ground, np.log(resistivity)
    model, *members = (
        first_crossing(ground.grid(model), ground.depths, level)
        for model in (outcome.result.model, *outcome.models)
    )
    middles = np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in ground.across), indexing="ij")
    columns = dict(zip("xy", middles, strict=False)) | {"depth": model}
    columns |= crossing_interval(np.array(members), PROBABILITY)
    return {name: np.ravel(column, order="F") for name, column in columns.items()}


def as_csv(columns: Mapping[str, Any]) -> bytes:
    """Return the content of a CSV file."""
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
