"""What all DC formats share: from rows of readings to checked SimPEG data with uncertainties."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from . import reciprocals
from .data import Chargeability, FieldData
from .dc_survey import survey_of
from .electrodes import distinct, geometric_factor, in_boreholes, line_axes, onto_line
from .text import FieldFileError, Line, Text

MAX_DATA = 200_000
MAX_ELECTRODES = 10_000
MAX_COORDINATE = 1e8

DEFAULT_ERROR = 0.03
SMALLEST_ERROR = 0.005
#: Misplaced electrodes and the ground beside the line affect both readings of a pair alike.
_UNSEEN_ERROR = 0.01
#: The least default uncertainty, as a fraction of the median resistance.
DEFAULT_FLOOR = 0.001

LENGTH_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
#: A file's own geometric factors may differ from ours by this much for topography alone.
_TOPOGRAPHY_EFFECT = 0.1


def check_size(text: Text, rows: Sized) -> None:
    """Refuse too many readings, before any is parsed."""
    if len(rows) > MAX_DATA:
        raise text.error(f"has more than the limit of {MAX_DATA:,} readings")


@dataclass
class Readings:
    """The rows of a DC file, as a reader found them. NaN marks what a row lacks."""

    text: Text
    lines: Sequence[Line]
    electrodes: np.ndarray
    resistance: np.ndarray | None = None
    apparent: np.ndarray | None = None
    #: The geometric factors that the file's apparent resistivities were made with, if known.
    factor: np.ndarray | None = None
    error: np.ndarray | None = None
    #: "" for a fraction of the reading, "ohm" or "ohmm".
    error_unit: str = ""
    #: The rows to set aside, by the reason.
    faults: dict[str, np.ndarray] = field(default_factory=dict)
    topography: np.ndarray | None = None
    #: Further columns that locate a row. Electrode numbers are under "a", "b", "m" and "n".
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    #: The number of the first electrode on the cable.
    first_number: int = 1
    #: What to raise unless positions are supplied, if `electrodes` holds only numbers.
    unplaced: FieldFileError | None = None
    header: Line | None = None
    notes: list[str] = field(default_factory=list)
    #: A sounding's name, if the file holds several.
    name: str = ""
    chargeability: Chargeability | None = None
    _map_positions: np.ndarray | None = field(default=None, init=False)

    def use_numbers(self, numbers: np.ndarray, first: int) -> None:
        """Take the electrodes' numbers, NaN if remote, and lay them out one metre apart."""
        wrong = ~np.isnan(numbers) & ((numbers % 1 != 0) | (numbers < 0) | (numbers > 1e6))
        self._refuse(wrong.any(axis=1), "an electrode's number must be a whole one, from 0 to 1e6")
        self.first_number = first
        whole = np.nan_to_num(numbers, nan=first - 1).astype(int)
        self.labels = dict(zip("abmn", whole.T, strict=True))
        self.electrodes = np.stack([numbers - first, 0 * numbers, 0 * numbers], axis=-1)

    def apparent_resistivity(self) -> np.ndarray:
        """Return the file's apparent resistivities, or those that its resistances give."""
        factor = geometric_factor(self.electrodes)
        values, scale = self._values_and_scale(factor, [])
        with np.errstate(invalid="ignore"):
            return values if self.apparent is not None else values / scale * factor

    def measured_resistance(self) -> np.ndarray:
        """Return the file's resistances, or those that its apparent resistivities were made of."""
        values, scale = self._values_and_scale(geometric_factor(self.electrodes), [])
        if self.resistance is None:
            return values / scale
        return np.where(np.isnan(self.resistance), values / scale, self.resistance)

    def check(self) -> None:
        """Refuse impossible electrodes, and give those of a line as x and z."""
        self._check_electrodes()
        self._flatten_line()

    def to_data(self) -> FieldData:
        """Check the readings, give each an uncertainty, and order them as a SimPEG survey."""
        if self.unplaced is not None:
            raise self.unplaced
        self.check()
        factor = geometric_factor(self.electrodes)
        values, scale = self._values_and_scale(factor, self.notes)
        has_datum = np.isfinite(values) & np.isfinite(scale) & np.isfinite(factor)
        resistance = np.where(has_datum, values / scale, np.nan)
        signs = self._sign_convention(resistance, factor)
        resistance, scale = resistance * signs, scale * signs

        negative = resistance * np.sign(factor) < 0
        # Between boreholes an uneven earth can reverse a reading; along the surface a fault does.
        buried = in_boreholes(self.electrodes)
        faults = {
            "no signal over a uniform earth": ~np.isfinite(factor),
            "no reading": ~has_datum,
            **self.faults,
            "zero reading": resistance == 0,
            "negative apparent resistivity": negative & (not buried),
        }
        used = ~np.any(list(faults.values()), axis=0)
        if not used.any():
            found = ", ".join(fault for fault, rows in faults.items() if rows.any())
            raise self.text.error(f"has no usable reading ({found})")
        pairs = reciprocals.fit(
            reciprocals.pair(self.electrodes, used), resistance * np.sign(factor)
        )
        deviation, stated, remarks = self._uncertainty(resistance, scale, factor, used, pairs)
        remarks = faults | {"negative apparent resistivity, kept": negative} | remarks
        reasons = np.select(list(remarks.values()), list(remarks), "")

        # SimPEG's poles are A and M. Swapping a remote A or M with its partner reverses the sign.
        electrodes = self.electrodes.copy()
        for pair in (electrodes[:, :2], electrodes[:, 2:]):
            swap = np.isnan(pair[:, 0, 0])
            pair[swap] = pair[swap, ::-1]
            resistance[swap] *= -1
            scale[swap] *= -1
        survey, order = survey_of(electrodes, np.flatnonzero(has_datum))
        datum = np.full(len(values), -1)
        datum[order] = np.arange(len(order))
        axes = "xz" if self.electrodes.shape[-1] == 2 else "xyz"
        positions = {
            axis + name: self.electrodes[:, i, j]
            for i, name in enumerate("abmn")
            for j, axis in enumerate(axes)
        }
        data = FieldData(
            survey,
            resistance[order],
            np.where(used, deviation, np.inf)[order],
            name=self.name or self.text.name,
            quantity="resistance" if self.apparent is None else "apparent resistivity",
            unit="ohm" if self.apparent is None else "ohm-m",
            errors_stated=stated,
            row_locations=self.labels | positions,
            row_values=values,
            row_datum=datum,
            row_scale=np.where(has_datum, scale, np.nan),
            row_reasons=reasons.tolist(),
            topography=self.topography,
            notes=self.notes,
            chargeability=self.chargeability,
            reciprocals=pairs,
        )
        data.map_positions = self._map_positions
        return data

    def _refuse(self, rows: np.ndarray | np.bool_, cause: str) -> None:
        if rows.any():
            raise self.lines[int(np.argmax(rows))].error(cause)

    def _check_electrodes(self) -> None:
        electrodes = self.electrodes
        check_size(self.text, electrodes)
        far = (abs(electrodes) > MAX_COORDINATE).any(axis=(1, 2))
        self._refuse(far, f"a coordinate is beyond the limit of {MAX_COORDINATE:g} m")
        remote = np.isnan(electrodes).all(axis=2)
        partial = np.isnan(electrodes).any(axis=2) & ~remote
        self._refuse(partial.any(axis=1), "an electrode lacks one of its coordinates")
        self._refuse(remote[:, :2].all(axis=1), "both current electrodes are remote")
        self._refuse(remote[:, 2:].all(axis=1), "both potential electrodes are remote")
        for i, j in combinations(range(4), 2):
            same = np.linalg.norm(electrodes[:, i] - electrodes[:, j], axis=1) < 1e-6
            self._refuse(same, f"electrodes {'ABMN'[i]} and {'ABMN'[j]} coincide")
        if len(distinct(electrodes)) > MAX_ELECTRODES:
            raise self.text.error(f"has more than the limit of {MAX_ELECTRODES:,} electrodes")

    def _flatten_line(self) -> None:
        if self.electrodes.shape[-1] == 3 and (axes := line_axes(self.electrodes)):
            self._map_positions = distinct(self.electrodes[..., :2])
            self.electrodes = onto_line(self.electrodes, *axes)
            if self.topography is not None:
                self.topography = onto_line(self.topography, *axes)
            if axes[1][1] != 0:
                (x, y), azimuth = axes[0], np.degrees(np.arctan2(*axes[1])) % 360
                self.notes.append(
                    f"x is the distance along the line, from ({x:.10g}, {y:.10g}) "
                    f"at an azimuth of {azimuth:.2f} degrees"
                )

    def _values_and_scale(
        self, factor: np.ndarray, notes: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the readings in the file's quantity, and that quantity per ohm."""
        if self.apparent is None:
            if self.resistance is None:
                raise (self.header or self.lines[0]).error(
                    "no readings: needs a column rhoa, or r, or both u and i"
                )
            return self.resistance, np.ones(len(factor))
        # The file's own factors may allow for topography. Only their size is dependable.
        size = abs(factor)
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = None if self.resistance is None else self.apparent / self.resistance
        for own, source in ((self.factor, "geometric factors"), (implied, "resistances")):
            if own is None:
                continue
            known = np.isfinite(own) & (own != 0) & np.isfinite(factor)
            ratio = np.median(abs(own[known] / factor[known])) if known.any() else 1.0
            if not 1 / 3 < ratio < 3:
                notes.append(f"the file's {source} do not suit its electrodes; not used")
                continue
            size = np.where(known, abs(own), size)
            if abs(ratio - 1) > _TOPOGRAPHY_EFFECT:
                notes.append(
                    f"the file's {source} imply a layout {ratio:.3g} times as large as its "
                    "electrodes'; check the spacing"
                )
        return self.apparent, size * np.sign(factor)

    def _sign_convention(self, resistance: np.ndarray, factor: np.ndarray) -> np.ndarray | float:
        """Return the signs that undo an instrument's habit of dropping or reversing polarity."""
        known = np.isfinite(resistance) & (resistance != 0)
        opposed = (resistance * np.sign(factor) < 0)[known]
        if (resistance[known] > 0).all() and opposed.sum() > 2 and not opposed.all():
            self.notes.append("the resistances have no sign; it is taken from the geometry")
            return np.sign(factor)
        if opposed.sum() > 0.8 * known.sum():
            self.notes.append("the readings' signs are opposite to their geometry; all reversed")
            return -1.0
        return 1.0

    def _uncertainty(
        self,
        resistance: np.ndarray,
        scale: np.ndarray,
        factor: np.ndarray,
        used: np.ndarray,
        pairs: reciprocals.Reciprocals | None,
    ) -> tuple[np.ndarray, bool, dict[str, np.ndarray]]:
        """Return deviations in ohm, whether they are the file's, and remarks on single rows."""
        size = abs(resistance)
        default = np.maximum(DEFAULT_ERROR * size, DEFAULT_FLOOR * np.median(size[used]))
        rule = f"{DEFAULT_ERROR:.0%}, and at least {DEFAULT_FLOOR:.1%} of the median resistance"
        if pairs is not None:
            self.notes.append(pairs.describe() + f", and at least {_UNSEEN_ERROR:.0%}")
            default = np.maximum(pairs.deviation(size), _UNSEEN_ERROR * size)
        if self.error is None:
            if pairs is not None:
                return default, True, {}
            self.notes.append(f"the file states no errors; they are taken as {rule}")
            return default, False, {}

        self._refuse(used & (self.error < 0), "the error is negative")
        per_ohm = abs(factor if self.apparent is None else scale)
        to_ohm = {"": size, "ohm": 1.0, "ohmm": 1 / per_ohm}[self.error_unit]
        stated = np.nan_to_num(self.error * to_ohm)
        if pairs is not None:
            self.notes.append("where the file states a larger error, that is used")
            return np.maximum(stated, default), True, {}
        small = stated < 0.999 * SMALLEST_ERROR * size
        if small[used].mean() > 0.25:
            self.notes.append(
                f"{small[used].mean():.0%} of the errors are below {SMALLEST_ERROR:.1%}, so they "
                f"show repeatability rather than accuracy; they are raised to {rule}"
            )
            return np.maximum(stated, default), False, {}
        remarks = {
            f"no error stated, {DEFAULT_ERROR:.0%} used": stated == 0,
            f"error raised to {SMALLEST_ERROR:.1%}": small,
        }
        return (
            np.select([stated == 0, small], [default, SMALLEST_ERROR * size], stated),
            True,
            remarks,
        )
