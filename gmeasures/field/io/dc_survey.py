"""The SimPEG survey of rows of electrodes."""

import numpy as np
from simpeg.electromagnetics.static import resistivity as dc


def survey_of(electrodes: np.ndarray, rows: np.ndarray) -> tuple[dc.Survey, np.ndarray]:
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
