"""Readers of DC and TEM field files.

Each format is a module with ``recognises(text) -> bool`` and ``read(text)``, where `text` is a
:class:`~gmeasures.field.io.text.Text`. A TEM format returns a list of ``FieldData``; a DC format
returns a list of ``Readings``, which other files may add to before they become data.
"""

import math
import os
from collections.abc import Sequence
from types import ModuleType

from . import dc_table, instrument_table, res2dinv, tem_table, temfast, ubc, unified, usf, ves_table
from .companions import add_chargeability, add_reciprocals
from .data import Chargeability, FieldData
from .dc_readings import Readings
from .placement import place
from .reciprocals import Reciprocals
from .text import FieldFileError, Text, read_text

__all__ = ["Chargeability", "FieldData", "FieldFileError", "Reciprocals", "read_data"]

# Formats with keywords come first, and those known only by the shape of their numbers last.
_FORMATS: tuple[ModuleType, ...] = (
    usf,
    temfast,
    instrument_table,
    unified,
    res2dinv,
    dc_table,
    ves_table,
    tem_table,
    ubc,
)


def read_data(
    path: str | os.PathLike,
    *,
    spacing: float | None = None,
    electrodes: str | os.PathLike | None = None,
    reciprocal: str | os.PathLike | None = None,
    ip: str | os.PathLike | None = None,
) -> list[FieldData]:
    """Read a DC or TEM field file, whose format is recognised by its content.

    Parameters
    ----------
    path : str or path-like
        DC: unified data format, Res2DInv, UBC DCIP2D, an instrument's text export, or a table
        with named columns, of positions or of a sounding's spacings.
        TEM: USF, TEM-FAST or a table with named columns.
    spacing : float, optional
        The true distance between neighbouring electrodes, in metres, for a file that gives only
        their numbers or was recorded with a wrong spacing.
    electrodes : str or path-like, optional
        A table of the electrodes' true positions and heights, in the order of the cable.
    reciprocal : str or path-like, optional
        A second file, with the reciprocals of the readings. Its rows follow those of `path`.
    ip : str or path-like, optional
        A second file, with the chargeabilities of the same readings, as UBC DCIP2D keeps them.

    Returns
    -------
    list of FieldData
        One for a DC survey, and one for each sounding of a file of soundings.

    Raises
    ------
    FieldFileError
        If a file is unreadable, broken, ambiguous or too large, or if one of the options, which
        are for DC surveys, is given with soundings.
    """
    if spacing is not None and not 0 < spacing < math.inf:
        raise ValueError(f"spacing must be a positive number of metres, not {spacing}.")
    found = _read(path)
    options = {"spacing": spacing, "electrodes": electrodes, "reciprocal": reciprocal, "ip": ip}
    if given := [name for name, value in options.items() if value is not None]:
        readings = _survey(path, found, f"--{given[0]} is for DC surveys; leave it out")
        if ip is not None:
            text = read_text(ip)
            if _format(text) is ubc:
                add_chargeability(readings, *ubc.read_ip(text))
            else:
                add_chargeability(readings, _survey(ip, _read(ip), "--ip needs a DC survey"))
        if reciprocal is not None:
            other = _survey(reciprocal, _read(reciprocal), "--reciprocal needs a DC survey")
            add_reciprocals(readings, other)
        if spacing is not None or electrodes is not None:
            place(readings, spacing, electrodes)
    return [item.to_data() if isinstance(item, Readings) else item for item in found]


def _survey(
    path: str | os.PathLike, found: Sequence[Readings | FieldData], remedy: str
) -> Readings:
    if not isinstance(found[0], Readings) or "ab2" in found[0].labels:
        raise FieldFileError(path, f"holds soundings, and {remedy}")
    found[0].check()
    return found[0]


def _read(path: str | os.PathLike) -> Sequence[Readings | FieldData]:
    text = read_text(path)
    return _format(text).read(text)


def _format(text: Text) -> ModuleType:
    for module in _FORMATS:
        if module.recognises(text):
            return module
    raise text.error(
        "is in no known format (unified, Res2DInv, UBC DCIP2D, USF, TEM-FAST, the text "
        "export of a Syscal, Terrameter LS, SuperSting, Lippmann, ARES or OhmPi, or a table with "
        "columns such as 'xa xb xm xn rhoa', 'AB/2 MN/2 rhoa' or 'time voltage')"
    )
