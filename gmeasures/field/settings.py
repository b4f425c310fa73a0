"""The choices a user can make for a field inversion, checked before any work is done."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

import gmeasures as gm

from .. import _checks
from .io import FieldData
from .io.text import parse_number
from .problems.problem import per_datum

_MEASURES = {
    "l2": ("L2", ()),
    "l1": ("Ekblom", (1.0,)),
    "huber": ("Huber", ()),
    "hampel": ("Hampel", ()),
    "ekblom": ("Ekblom", ()),
    "lp": ("Lp", ()),
    "student-t": ("StudentT", ()),
    "minimum-support": ("MinimumSupport", ()),
}
_RULES = {
    "inliers": ("InlierMisfit", ()),
    "cross-validation": ("CrossValidation", ()),
    "expected-misfit": ("ExpectedMisfit", ()),
    "l-curve": ("LCurve", ()),
    "chi": ("ChiFactor", ()),
}
_POSITIVE = (
    "beta", "error", "error_floor", "lower", "upper", "depth", "cell_size", "spacing", "boundary",
)  # fmt: skip
_READING = ("spacing", "electrodes", "reciprocal", "ip")
_FILES = ("borehole", "electrodes", "reciprocal", "ip")


@dataclass(frozen=True)
class Settings:
    """The keywords of :func:`gmeasures.field.run.invert_file`. None leaves a choice open."""

    misfit: Any = None
    smallness: Any = None
    smoothness: Any = None
    target: Any = None
    beta: float | None = None
    max_iterations: int | None = None
    error: float | None = None
    error_floor: float | None = None
    lower: float | None = None
    upper: float | None = None
    borehole: str | os.PathLike | None = None
    borehole_factor: float = 1.5
    depth: float | None = None
    cell_size: float | None = None
    time_window: tuple[float, float] | None = None
    spacing: float | None = None
    electrodes: str | os.PathLike | None = None
    reciprocal: str | os.PathLike | None = None
    ip: str | os.PathLike | None = None
    appraise: bool = True
    boundary: float | None = None
    interface: Any = None

    def __post_init__(self) -> None:
        for name in (*_POSITIVE, "max_iterations"):
            if (value := getattr(self, name)) is not None:
                _checks.positive(name, value)
        if self.error is not None and self.error >= 1:
            raise ValueError(
                f"error must be below 100%, not {100 * self.error:g}%; "
                "5% is --error 5, or error=0.05 in Python"
            )
        if not 1 <= self.borehole_factor < np.inf:
            raise ValueError(f"borehole_factor must be at least 1, not {self.borehole_factor}")
        if (self.lower or 0) >= (self.upper or np.inf):
            raise ValueError(f"lower ({self.lower}) must be less than upper ({self.upper})")
        window = self.time_window
        if window is not None and not (np.shape(window) == (2,) and 0 <= window[0] < window[1]):
            raise ValueError(f"time_window must be two increasing times, not {window}")
        if self.beta is not None and self.target is not None:
            raise ValueError("give beta or target, not both: a fixed beta has no target")
        if self.boundary is not None and not self.appraise:
            raise ValueError("a boundary's interval needs the appraisal: do not turn that off")
        paths = self.interface if isinstance(self.interface, list | tuple) else [self.interface]
        if self.interface is not None and not all(isinstance(p, str | os.PathLike) for p in paths):
            raise TypeError("interface must be the path of a file, or a list of such paths")
        self.keywords()

    @classmethod
    def of(cls, function: str, keywords: Mapping[str, Any]) -> "Settings":
        """Return the settings that a function was given."""
        known = [field.name for field in fields(cls)]
        if unknown := keywords.keys() - known:
            raise TypeError(
                f"{function} has no keyword {min(unknown)!r}; it takes {', '.join(known)}"
            )
        return cls(**keywords)

    def check_for(self, n_files: int) -> None:
        """Refuse the settings that belong to one file, if there are more."""
        if n_files > 1 and (self.reciprocal or self.ip):
            raise ValueError(
                "--reciprocal and --ip belong to one FILE; invert the files one by one"
            )

    def reading(self) -> dict[str, Any]:
        """Return the keywords of :func:`gmeasures.read_data`."""
        return {name: getattr(self, name) for name in _READING}

    def files(self) -> list[str | os.PathLike]:
        """Return the files that are read besides the data."""
        single = [path for name in _FILES if (path := getattr(self, name)) is not None]
        return single + self.interface_files()

    def interface_files(self) -> list[str | os.PathLike]:
        """Return the file or the files of `interface`."""
        one = isinstance(self.interface, str | os.PathLike)
        return [self.interface] if one else list(self.interface or ())

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of :func:`gmeasures.invert` that were set, other than the bounds."""
        chosen = {
            name: _build(name, getattr(self, name), _MEASURES)
            for name in ("misfit", "smallness", "smoothness")
        }
        chosen |= {"target": _build("target", self.target, _RULES), "beta": self.beta}
        chosen["max_iterations"] = self.max_iterations
        return {name: value for name, value in chosen.items() if value is not None}

    def bounds(self) -> tuple[Any, Any]:
        """Return the least and the greatest ln resistivity."""
        lower = -np.inf if self.lower is None else np.log(self.lower)
        return lower, np.inf if self.upper is None else np.log(self.upper)

    def record(self) -> dict[str, Any]:
        """Return the settings in a form that JSON can hold."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def apply(self, data: FieldData) -> FieldData:
        """Return the data with the uncertainties and the time window that were asked for."""
        if self.error is not None or self.error_floor is not None:
            data = self._with_errors(data)
        if self.time_window is not None:
            if data.kind != "tem":
                raise ValueError("time_window is for TEM soundings, and these are DC data")
            time = per_datum(data, data.row_locations["time"])
            inside = (self.time_window[0] <= time) & (time <= self.time_window[1])
            deviation = np.where(inside, data.standard_deviation, np.inf)
            if not np.isfinite(deviation).any():
                raise ValueError(
                    f"no usable gate lies in the time window; the gates run from {time.min():.3g} "
                    f"to {time.max():.3g} s"
                )
            data = data.with_uncertainty(deviation, "outside the time window")
        return data

    def _with_errors(self, data: FieldData) -> FieldData:
        used = np.isfinite(data.standard_deviation)
        base = data.standard_deviation if self.error is None else self.error * abs(data.dobs)
        floor = (self.error_floor or 0.0) / abs(per_datum(data, data.row_scale))
        data = data.with_uncertainty(np.where(used, np.hypot(base, floor), np.inf))
        if self.error is not None:
            data.errors_stated = True
            rows = zip(data.row_used, data.row_reasons, strict=True)
            data.row_reasons = ["" if used else reason for used, reason in rows]
            data.notes += (f"a relative error of {100 * self.error:g}% replaces all other errors",)
        return data


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float | None) else repr(value)


def _build(what: str, text: Any, classes: Mapping[str, tuple[str, tuple]]) -> Any:
    """Turn 'huber' or 'ekblom:1,0.01' into the object. What is not text is one already."""
    if not isinstance(text, str):
        return text
    name, _, parameters = text.lower().partition(":")
    numbers = [parse_number(field) for field in parameters.split(",")] if parameters else []
    if name not in classes or None in numbers:
        raise ValueError(
            f"{what} must be one of {', '.join(classes)}, with any parameters after a colon, "
            f"not {text!r}"
        )
    class_name, fixed = classes[name]
    try:
        return getattr(gm, class_name)(*fixed, *numbers)
    except TypeError:
        raise ValueError(f"{what} {text!r} has the wrong number of parameters") from None
    except ValueError as error:
        raise ValueError(f"{what} {text!r}: {error}") from None
