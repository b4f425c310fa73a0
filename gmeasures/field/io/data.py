"""SimPEG data that remember the file they came from."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from simpeg.data import Data

from .reciprocals import Reciprocals

Kind = Literal["dc", "ves", "tem"]


@dataclass(frozen=True)
class Chargeability:
    """The apparent chargeabilities, or phases, of a DC file.

    Attributes
    ----------
    values : (n_rows,) numpy.ndarray
        One for each row of the file, NaN where it has none. Chargeable ground is positive.
    errors : (n_rows,) numpy.ndarray or None
        Standard deviations in `unit`, NaN where a row has none; None if the file states none.
    unit : str
        The file's, such as ``"mV/V"``, ``"ms"`` or ``"mrad"``; empty if the file does not say.
    """

    values: np.ndarray
    errors: np.ndarray | None
    unit: str


class FieldData(Data):
    """One DC survey, or one sounding: SimPEG ``Data``, and the rows of the file behind it.

    SimPEG orders data by source, repeats may be stacked and some rows are no measurement of the
    ground, so rows and data differ in order and number. Row ``i`` corresponds to
    ``row_scale[i] * dobs[row_datum[i]]``. A datum that is set aside has an infinite standard
    deviation, and its rows give the reason. Every parameter is also an attribute.

    Parameters
    ----------
    survey : simpeg.survey.BaseSurvey
    dobs, standard_deviation : (n_data,) array_like
        In the survey's order and SimPEG's units: ohm for DC.
    name : str
        The file's name, with the sounding's if the file holds several.
    quantity, unit : str
        What the file gives, such as ``"apparent resistivity"`` and ``"ohm-m"``.
    errors_stated : bool
        Whether the standard deviations come from the file, rather than from a default.
    row_locations : mapping of str to (n_rows,) array_like
        The columns that locate a row. A TEM sounding has ``"time"``, in seconds. DC data have
        ``"xa"``, ``"za"`` and so on, and a DC sounding ``"ab2"`` and ``"mn2"`` too, in metres.
    row_values : (n_rows,) array_like
        The readings in `unit`, in the file's order.
    row_datum : (n_rows,) array_like of int
        The index of each row's datum, or -1 if it has none.
    row_scale : float or (n_rows,) array_like
        The file's unit per unit of `dobs`.
    row_reasons : sequence of str, optional
        Why each row is set aside or down-weighted; empty if it is neither.
    topography : (n, dim) array_like, optional
        Points on the ground's surface, in metres.
    notes : sequence of str
        What had to be assumed about the file as a whole, and what it holds that is not used.
    kind : {"dc", "ves", "tem"}, optional
        A DC survey; a vertical electrical sounding, whose DC survey is centred on x = 0 at
        z = 0; or a TEM sounding. By default it follows from `row_locations`.
    chargeability : Chargeability, optional
        The rows' IP readings.
    reciprocals : Reciprocals, optional
        The rows that are each other's reciprocals, and the error model fitted to them, which
        `standard_deviation` already follows. Each row of a pair remains a datum of its own.
    """

    #: The x and y of the electrodes of a line that the file gives on a map.
    map_positions: np.ndarray | None = None

    def __init__(
        self,
        survey: Any,
        dobs: ArrayLike,
        standard_deviation: ArrayLike,
        *,
        name: str,
        quantity: str,
        unit: str,
        errors_stated: bool,
        row_locations: Mapping[str, ArrayLike],
        row_values: ArrayLike,
        row_datum: ArrayLike,
        row_scale: ArrayLike = 1.0,
        row_reasons: Sequence[str] | None = None,
        topography: ArrayLike | None = None,
        notes: Sequence[str] = (),
        kind: Kind | None = None,
        chargeability: Chargeability | None = None,
        reciprocals: Reciprocals | None = None,
    ) -> None:
        super().__init__(
            survey, np.array(dobs, float), standard_deviation=np.array(standard_deviation, float)
        )
        self.name, self.quantity, self.unit = name, quantity, unit
        self.errors_stated = bool(errors_stated)
        self.row_locations = {key: np.array(column) for key, column in row_locations.items()}
        self.row_values = np.array(row_values, float)
        self.row_datum = np.array(row_datum, int)
        self.row_scale = np.broadcast_to(row_scale, self.row_values.shape).astype(float)
        self.row_reasons = [""] * len(self.row_values) if row_reasons is None else list(row_reasons)
        self.topography = None if topography is None else np.array(topography, float)
        self.notes = tuple(notes)
        self.kind: Kind = kind or (
            "tem" if "time" in row_locations else "ves" if "ab2" in row_locations else "dc"
        )
        self.chargeability, self.reciprocals = chargeability, reciprocals

        columns: tuple = (*self.row_locations.values(), self.row_datum, self.row_reasons)
        if any(len(column) != len(self.row_values) for column in columns):
            raise ValueError("every row_* argument needs one entry for each of row_values")
        if not np.array_equal(np.unique(self.row_datum[self.row_datum >= 0]), np.arange(self.nD)):
            raise ValueError("row_datum must name every datum, and nothing else")

    def __repr__(self) -> str:
        return f"<FieldData {self.name!r}: {self.nD} data, {self.quantity}>"

    @property
    def row_used(self) -> np.ndarray:
        """Whether each row contributes to a datum of finite uncertainty."""
        return np.isfinite(self.to_rows(self.standard_deviation))

    def to_rows(self, values: ArrayLike) -> np.ndarray:
        """Spread one value per datum over the file's rows, with NaN where a row has no datum."""
        return np.where(self.row_datum >= 0, np.asarray(values, float)[self.row_datum], np.nan)

    def with_uncertainty(self, standard_deviation: ArrayLike, reason: str = "") -> Self:
        """Return a copy with other standard deviations; infinite ones set data aside.

        `reason` is recorded for the rows whose uncertainty grows.
        """
        other = copy.copy(self)
        other.standard_deviation = np.broadcast_to(standard_deviation, self.nD).astype(float)
        grown = self.to_rows(other.standard_deviation) > self.to_rows(self.standard_deviation)
        other.row_reasons = [
            "; ".join(filter(None, (old, reason))) if changed else old
            for old, changed in zip(self.row_reasons, grown, strict=True)
        ]
        return other
