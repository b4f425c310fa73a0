"""Checks of arguments. Each error names the argument and says what it must be."""

import numbers
from typing import Any

import numpy as np


def _brief(value: Any) -> str:
    """Show a value in a message, or only its type if it is as long as a mesh or an array."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"this {type(value).__name__}"


def positive(name: str, value: Any, *, at_most: float = np.inf) -> float:
    """Return ``value`` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {_brief(value)}.")
    if not (0 < float(value) <= at_most and np.isfinite(float(value))):
        limit = "finite" if np.isinf(at_most) else f"at most {at_most:g}"
        raise ValueError(f"{name} must be above 0 and {limit}, not {value}.")
    return float(value)


def count(name: str, value: Any) -> int:
    """Return ``value`` as an integer above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Return ``value`` if it is among ``choices``."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def listed(mask: np.ndarray) -> str:
    """Name the first few true entries of ``mask``, for a message."""
    where = np.flatnonzero(mask)
    more = f" and {where.size - 5} more" if where.size > 5 else ""
    return ", ".join(map(str, where[:5])) + more


def vector(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """Return a finite 1-D copy of ``value``, of ``size`` entries if that is given."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {_brief(value)}.") from None
    if array.ndim != 1 or size not in (None, array.size):
        length = "" if size is None else f" of {size} values"
        raise ValueError(f"{name} must be a 1-D array{length}, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is NaN or infinite at index {listed(~np.isfinite(array))}.")
    return array


def filled(name: str, value: Any, size: int) -> np.ndarray:
    """The same, but one number stands for all ``size`` entries."""
    return vector(name, np.full(size, value) if np.ndim(value) == 0 else value, size)


def bounds(lower: Any, upper: Any, size: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return both bounds as arrays of one shape. ``None`` stands for no bound."""
    sides = []
    for name, value, open_end in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        try:
            side = np.array(open_end if value is None else value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be a number or an array, not {_brief(value)}.") from None
        if side.ndim == 1 and size is None:
            size = side.size
        if side.ndim > 1 or (side.ndim == 1 and side.size != size):
            raise ValueError(
                f"{name} must be a number or one value per model cell ({size}), "
                f"but has shape {side.shape}."
            )
        if (bad := np.isnan(side) | (side == -open_end)).any():
            raise ValueError(
                f"{name} is NaN or {-open_end} in cell {listed(bad)}. Use {open_end} for no bound."
            )
        sides.append(side)
    low, high = (np.full(() if size is None else size, side) for side in sides)
    if (low > high).any():
        raise ValueError(f"lower is above upper in cell {listed(low > high)}. Swap the bounds.")
    return low, high
