"""What all DC formats share: from rows of readings to checked SimPEG data with uncertainties."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from simpeg.electromagnetics.static import resistivity as dc

from . import reciprocals
from .columns import Table
from .data import Chargeability, FieldData, Kind
from .electrodes import distinct, geometric_factor, in_boreholes, line_axes, onto_line
from .text import Line, Text

MAX_DATA = 200_000
MAX_ELECTRODES = 10_000
MAX_COORDINATE = 1e8

DEFAULT_ERROR = 0.03
SMALLEST_ERROR = 0.005
#: The least default uncertainty, as a fraction of the median resistance.
DEFAULT_FLOOR = 0.001

LENGTH_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
VALUE_COLUMNS = {
    "rhoa": ("ra", "apparent resistivity", "app res", "app resistivity", "rho app"),
    "r": ("resistance", "u/i", "v/i", "imp"),
    "u": ("v", "voltage", "vp"),
    "i": ("current",),
    "err": ("error", "std", "uncertainty"),
    "k": ("geometric factor",),
    "valid": (),
    "ip": ("chargeability",),
}
_UNITS = {
    "rhoa": {"": 1.0, "ohmm": 1.0},
    "r": {"": 1.0, "ohm": 1.0, "ohms": 1.0, "v/a": 1.0, "kohm": 1e3},
    "u": {"": 1.0, "v": 1.0, "mv": 1e-3, "uv": 1e-6},
    "i": {"": 1.0, "a": 1.0, "ma": 1e-3, "ua": 1e-6},
    "k": {"": 1.0, "m": 1.0},
}
_ERROR_UNITS = {"": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01, "ohm": 1.0, "ohmm": 1.0}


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
    valid: np.ndarray | None = None
    topography: np.ndarray | None = None
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    kind: Kind = "dc"
    chargeability: Chargeability | None = None

    def take_values(self, table: Table) -> None:
        """Fill in the measured values from columns named as in `VALUE_COLUMNS`."""

        def column(name: str) -> np.ndarray | None:
            # Some programs write every column they know, with zeros in those they did not measure.
            values = table.column(name, _UNITS[name], missing=True) if name in table else None
            return values if values is not None and np.nan_to_num(values).any() else None

        self.apparent, self.resistance, self.factor = column("rhoa"), column("r"), column("k")
        voltage, current = column("u"), column("i")
        if self.resistance is None and voltage is not None and current is not None:
            self.resistance = voltage / np.where(current == 0, np.nan, current)
        if self.resistance is None and self.apparent is None:
            raise table.header.error("no readings: needs a column rhoa, or r, or both u and i")
        if "ip" in table and np.nan_to_num(ip := table.column("ip", missing=True)).any():
            self.chargeability = Chargeability(ip, None, "mrad")
        if "valid" in table:
            self.valid = table.column("valid") != 0
        if "err" in table:
            self.error, unit = table.column("err", _ERROR_UNITS, missing=True), table.unit("err")
            self.error_unit = unit if unit.startswith("ohm") else ""
            stated = self.error[self.error > 0]
            if not unit and stated.size and np.median(stated) > 0.25:
                self.error = self.error / 100
                self.notes.append("the errors are too large for fractions and are read as per cent")

    def to_data(self) -> FieldData:
        """Check the readings, give each an uncertainty, and order them as a SimPEG survey."""
        self._check_electrodes()
        self._flatten_line()
        factor = geometric_factor(self.electrodes)
        values, scale = self._values_and_scale(factor)
        has_datum = np.isfinite(values) & np.isfinite(scale) & np.isfinite(factor)
        resistance = np.where(has_datum, values / scale, np.nan)
        signs = self._sign_convention(resistance, factor)
        resistance, scale = resistance * signs, scale * signs

        negative = resistance * np.sign(factor) < 0
        # Between boreholes an uneven earth can reverse a reading; along the surface a fault does.
        buried = in_boreholes(self.electrodes)
        flagged = np.zeros(len(values), bool) if self.valid is None else ~self.valid
        faults = {
            "no signal over a uniform earth": ~np.isfinite(factor),
            "no reading": ~has_datum,
            "marked invalid in the file": flagged,
            "zero reading": resistance == 0,
            "negative apparent resistivity": negative & (not buried),
        }
        used = ~np.any(list(faults.values()), axis=0)
        if not used.any():
            found = ", ".join(fault for fault, rows in faults.items() if rows.any())
            raise self.text.error(f"has no usable reading ({found})")
        deviation, stated, remarks = self._uncertainty(resistance, scale, factor, used)
        pairs = reciprocals.fit(
            reciprocals.pair(self.electrodes, used), resistance * np.sign(factor)
        )
        if pairs is not None and not stated:
            deviation = np.maximum(pairs.deviation(resistance), SMALLEST_ERROR * abs(resistance))
            stated = True
        remarks = faults | {"negative apparent resistivity, kept": negative} | remarks
        reasons = np.select(list(remarks.values()), list(remarks), "")

        # SimPEG's poles are A and M. Swapping a remote A or M with its partner reverses the sign.
        electrodes = self.electrodes.copy()
        for pair in (electrodes[:, :2], electrodes[:, 2:]):
            swap = np.isnan(pair[:, 0, 0])
            pair[swap] = pair[swap, ::-1]
            resistance[swap] *= -1
            scale[swap] *= -1
        survey, order = _survey(electrodes, np.flatnonzero(has_datum))
        datum = np.full(len(values), -1)
        datum[order] = np.arange(len(order))
        axes = "xz" if self.electrodes.shape[-1] == 2 else "xyz"
        positions = {
            axis + name: self.electrodes[:, i, j]
            for i, name in enumerate("abmn")
            for j, axis in enumerate(axes)
        }
        return FieldData(
            survey,
            resistance[order],
            np.where(used, deviation, np.inf)[order],
            name=self.text.name,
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
            kind=self.kind,
            chargeability=self.chargeability,
            reciprocals=pairs,
        )

    def _refuse(self, rows: np.ndarray | np.bool_, cause: str) -> None:
        if rows.any():
            raise self.lines[int(np.argmax(rows))].error(cause)

    def _check_electrodes(self) -> None:
        electrodes = self.electrodes
        if len(electrodes) > MAX_DATA:
            raise self.text.error(f"has more than the limit of {MAX_DATA:,} readings")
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
            self.electrodes = onto_line(self.electrodes, *axes)
            if self.topography is not None:
                self.topography = onto_line(self.topography, *axes)
            if axes[1][1] != 0:
                (x, y), azimuth = axes[0], np.degrees(np.arctan2(*axes[1])) % 360
                self.notes.append(
                    f"x is the distance along the line, from ({x:.10g}, {y:.10g}) "
                    f"at an azimuth of {azimuth:.2f} degrees"
                )

    def _values_and_scale(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the readings in the file's quantity, and that quantity per ohm."""
        if self.apparent is None:
            assert self.resistance is not None
            return self.resistance, np.ones(len(factor))
        # The file's own factors may allow for topography. Only their size is dependable.
        size = abs(factor)
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = None if self.resistance is None else self.apparent / self.resistance
        for own, source in ((self.factor, "geometric factors"), (implied, "resistances")):
            if own is None:
                continue
            known = np.isfinite(own) & (own != 0) & np.isfinite(factor)
            if known.any() and not 1 / 3 < np.median(abs(own[known] / factor[known])) < 3:
                self.notes.append(f"the file's {source} do not suit its electrodes; not used")
            else:
                size = np.where(known, abs(own), size)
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
        self, resistance: np.ndarray, scale: np.ndarray, factor: np.ndarray, used: np.ndarray
    ) -> tuple[np.ndarray, bool, dict[str, np.ndarray]]:
        """Return deviations in ohm, whether they are the file's, and remarks on single rows."""
        size = abs(resistance)
        default = np.maximum(DEFAULT_ERROR * size, DEFAULT_FLOOR * np.median(size[used]))
        rule = f"{DEFAULT_ERROR:.0%}, and at least {DEFAULT_FLOOR:.1%} of the median resistance"
        if self.error is None:
            self.notes.append(f"the file states no errors; they are taken as {rule}")
            return default, False, {}

        self._refuse(used & (self.error < 0), "the error is negative")
        per_ohm = abs(factor if self.apparent is None else scale)
        to_ohm = {"": size, "ohm": 1.0, "ohmm": 1 / per_ohm}[self.error_unit]
        stated = np.nan_to_num(self.error * to_ohm)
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


def _survey(electrodes: np.ndarray, rows: np.ndarray) -> tuple[dc.Survey, np.ndarray]:
    """Return the survey of some rows, and the row of each of its data."""
    groups: dict[bytes, dict[bool, list[int]]] = {}
    for row in rows:
        receivers = groups.setdefault(electrodes[row, :2].tobytes(), {})
        receivers.setdefault(bool(np.isnan(electrodes[row, 3, 0])), []).append(row)
    sources, order = [], []
    for receivers in groups.values():
        receiver_list = []
        for is_pole, members in receivers.items():
            m, n = electrodes[members, 2], electrodes[members, 3]
            receiver_list.append(dc.receivers.Pole(m) if is_pole else dc.receivers.Dipole(m, n))
            order += members
        a, b = electrodes[order[-1], :2]
        is_pole = np.isnan(b[0])
        sources.append(
            dc.sources.Pole(receiver_list, a) if is_pole else dc.sources.Dipole(receiver_list, a, b)
        )
    return dc.Survey(sources), np.array(order)
