"""A second file for the same survey: its reciprocals, or its chargeabilities."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .data import Chargeability
from .dc_readings import Readings, check_size
from .electrodes import distinct, geometric_factor, numbered
from .reciprocals import COPIES, FEWEST_PAIRS, pair

#: Two files may round one position differently; this many decimals of a metre must agree.
_DECIMALS = 3


def add_chargeability(readings: Readings, other: Readings, secondary: bool = False) -> None:
    """Give `readings` the IP values of the rows of `other` that have the same electrodes.

    `secondary` values are potentials, to be divided by those of `readings`.
    """
    other.check()
    if other.chargeability is None:
        raise other.text.error("has no chargeabilities; name their column, as in 'ip (mV/V)'")
    keys, signs = _quadrupoles(np.concatenate([readings.electrodes, _like(other, readings)]))
    size = len(readings.lines)
    waiting: dict[tuple, list[int]] = {}
    for row in reversed(range(size, len(keys))):
        waiting.setdefault(keys[row], []).append(row - size)
    source = np.array([waiting[key].pop() if waiting.get(key) else -1 for key in keys[:size]])
    matched = source >= 0
    if not matched.any():
        raise other.text.error(
            f"has no reading with the same electrodes as one in {_name(readings)}; "
            "give the IP file of the same line"
        )

    scale, ip = np.where(matched, 1.0, np.nan), other.chargeability
    if secondary:
        primary = readings.measured_resistance()
        scale *= 1000 * signs[:size] * signs[size + source] / np.where(primary, primary, np.nan)
    if readings.chargeability is not None:
        readings.notes.append(f"the chargeabilities of {_name(other)} replace the file's own")
    readings.chargeability = Chargeability(
        ip.values[source] * scale,
        None if ip.errors is None else ip.errors[source] * abs(scale),
        "mV/V" if secondary else ip.unit,
    )
    if left := len(other.lines) - matched.sum():
        readings.notes.append(f"{left} rows of {_name(other)} match no reading, and are not used")


def _quadrupoles(electrodes: np.ndarray) -> tuple[list[tuple], np.ndarray]:
    """Return a key for each row that ignores the order within dipoles, and that order's sign."""
    dipoles = numbered(np.round(electrodes, _DECIMALS))[1].reshape(-1, 2, 2)
    signs = np.sign(np.diff(dipoles, axis=2)).prod(axis=(1, 2))
    return list(map(tuple, np.sort(dipoles, axis=2).reshape(-1, 4).tolist())), signs


def _name(readings: Readings) -> str:
    return Path(readings.text.path).name


def _like(other: Readings, readings: Readings) -> np.ndarray:
    if other.electrodes.shape[-1] != readings.electrodes.shape[-1]:
        raise other.text.error(f"has another layout than {_name(readings)}; give the same line's")
    return other.electrodes


def add_reciprocals(readings: Readings, other: Readings) -> None:
    """Append the rows of `other`, which may have been measured with the cable reversed."""
    check_size(other.text, [*readings.lines, *other.lines])
    resistance = [part.measured_resistance() for part in (readings, other)]
    layouts = _layouts(readings.electrodes, _like(other, readings))
    trials = [_agreement(readings.electrodes, x, np.concatenate(resistance)) for x in layouts]
    most = max(count for count, _ in trials)
    if most < FEWEST_PAIRS:
        raise other.text.error(
            f"has {most} reciprocals of the readings in {_name(readings)}, with the cable either "
            f"way round, and an error model needs {FEWEST_PAIRS}; give the same line's reciprocals"
        )
    # A symmetrical sequence pairs up either way round; the ground tells which is right.
    best = min((0, 1), key=lambda i: trials[i][1] if 2 * trials[i][0] >= most else np.inf)
    if trials[best][1] < COPIES:
        raise other.text.error(
            f"its values are copies of those in {_name(readings)}; give the measured reciprocals"
        )
    if best:
        readings.notes.append(f"{_name(other)} was evidently measured with the cable reversed")
    if readings.error is not None or other.error is not None:
        readings.notes.append("the errors that the files state give way to the reciprocals'")
    size = len(readings.lines)
    readings.notes.append(f"the rows after the first {size} are those of {_name(other)}")

    moved = replace(other, electrodes=layouts[best], resistance=resistance[1], apparent=None)
    if readings.apparent is not None:
        keep = other.apparent is not None and np.allclose(
            abs(geometric_factor(other.electrodes)), abs(geometric_factor(moved.electrodes))
        )
        moved.apparent = other.apparent if keep else moved.apparent_resistivity()
    _append(readings, moved, resistance[0])


def _layouts(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Return the second file's electrodes as they stand, and with the cable turned round."""
    both = np.concatenate([first, second])
    _, index = numbered(np.round(both, _DECIMALS))
    # Each position is spelled as in the first file that has it.
    _, where = np.unique(index, return_index=True)
    points = both.reshape(-1, both.shape[-1])[where[int((index < 0).any()) :]]
    index, remote = index[len(first) :], np.full((1, both.shape[-1]), np.nan)
    as_given = np.vstack([points, remote])[index]
    if len(distinct(first)) == len(distinct(second)):
        points, index = distinct(first), numbered(second)[1]
    return [as_given, np.vstack([points[::-1], remote])[index]]


def _agreement(first: np.ndarray, second: np.ndarray, resistance: np.ndarray) -> tuple[int, float]:
    """Return how many rows pair up across the files, and their median log difference."""
    size = abs(resistance)
    rows = pair(np.concatenate([first, second]), np.isfinite(size) & (size > 0), len(first))
    return len(rows), float(np.median(abs(np.diff(np.log(size[rows]))))) if len(rows) else np.inf


def _append(readings: Readings, other: Readings, resistance: np.ndarray) -> None:
    sizes = len(readings.lines), len(other.lines)

    def join(*columns: np.ndarray | None, fill: float = np.nan) -> np.ndarray:
        parts = zip(columns, sizes, strict=True)
        return np.concatenate([np.full(n, fill) if x is None else x for x, n in parts])

    electrodes = np.concatenate([readings.electrodes, other.electrodes])
    if readings.labels:
        # An electrode keeps the number that the first file gives it.
        index = numbered(electrodes)[1]
        numbers = np.full(index.max() + 2, readings.first_number - 1)
        for rows, labels in (
            (index[sizes[0] :], other.labels),
            (index[: sizes[0]], readings.labels),
        ):
            if labels:
                numbers[rows] = np.column_stack([labels[name] for name in "abmn"])
        readings.labels = dict(zip("abmn", numbers[index].T, strict=True))
    if readings.apparent is not None:
        readings.apparent = join(readings.apparent, other.apparent)
    readings.resistance = join(resistance, other.resistance)
    readings.faults = {
        why: join(readings.faults.get(why), other.faults.get(why), fill=0).astype(bool)
        for why in readings.faults | other.faults
    }
    if ip := readings.chargeability or other.chargeability:
        parts = [x.chargeability for x in (readings, other)]
        if parts[1] and parts[1].unit != ip.unit:
            readings.notes.append(
                f"the chargeabilities of {_name(other)} have another unit; unused"
            )
            parts[1] = None
        errors = join(*(part.errors if part else None for part in parts))
        values = join(*(part.values if part else None for part in parts))
        readings.chargeability = Chargeability(
            values, None if np.isnan(errors).all() else errors, ip.unit
        )
    readings.lines, readings.electrodes = [*readings.lines, *other.lines], electrodes
    readings.factor = readings.error = None
