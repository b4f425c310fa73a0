"""Readers of DC and TEM field files.

Each format is a module with ``recognises(text) -> bool`` and ``read(text)``, where `text` is a
:class:`~gmeasures.field.io.text.Text`. A TEM format returns a list of ``FieldData``; a DC format
returns a list of ``Readings``, which other files may add to before they become data.
"""

import os
from types import ModuleType

from . import dc_table, res2dinv, tem_table, temfast, ubc, unified, usf, ves_table
from .data import Chargeability, FieldData
from .dc_readings import Readings
from .reciprocals import Reciprocals
from .text import FieldFileError, read_text

__all__ = ["Chargeability", "FieldData", "FieldFileError", "Reciprocals", "read_data"]

# Formats with keywords come first, and those known only by the shape of their numbers last.
_FORMATS: tuple[ModuleType, ...] = (
    usf,
    temfast,
    unified,
    res2dinv,
    ves_table,
    dc_table,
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
    if any(option is not None for option in (spacing, electrodes, reciprocal, ip)):
        raise FieldFileError(path, "spacing, electrodes, reciprocal and ip are not read yet")
    return [item.to_data() if isinstance(item, Readings) else item for item in _read(path)]


def _read(path: str | os.PathLike) -> list[Readings] | list[FieldData]:
    text = read_text(path)
    for module in _FORMATS:
        if module.recognises(text):
            return module.read(text)
    raise text.error(
        "is in no known format (unified, Res2DInv, UBC DCIP2D, USF, TEM-FAST, or a table with "
        "columns such as 'xa xb xm xn rhoa' or 'time voltage')"
    )
