"""DC readings that are far too small, as a loose electrode gives.

A relative error makes such a reading seem the most precise of all. A robust misfit bounds the
pull of a residual, but not the weight before it, so a few of them would take over the model.
"""

import numpy as np
from scipy.spatial import KDTree

from ..io import FieldData
from ..io.electrodes import geometric_factor, median_depth, of_rows

_NEIGHBOURS = 15
_DROP = 4.0


def temper_dropouts(data: FieldData) -> FieldData:
    """Give a reading under a quarter of its neighbours the uncertainty that they have."""
    used = data.row_used
    electrodes, datum = of_rows(data.row_locations)[used], data.row_datum[used]
    places = np.nanmean(electrodes, axis=1)
    places[:, -1] -= median_depth(electrodes)
    near = KDTree(places).query(places, np.arange(min(_NEIGHBOURS, len(places))) + 1)[1]

    factor = abs(geometric_factor(electrodes))
    apparent, deviation = abs(data.dobs[datum]) * factor, data.standard_deviation.copy()
    dropped = _DROP * apparent < np.median(apparent[near], axis=1)
    usual = np.median((deviation[datum] * factor)[near], axis=1) / factor
    deviation[datum] = np.maximum(deviation[datum], dropped * usual)
    return data.with_uncertainty(deviation, "down-weighted: far below its neighbours")
