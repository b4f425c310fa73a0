"""A DC survey as electrodes, and its data as sums of pole-pole potentials."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.electromagnetics.static import resistivity

from ..._rows import unique_rows


class Electrodes:
    """The distinct electrodes of a survey, and how their potentials combine into its data.

    Attributes
    ----------
    locations : (n_electrodes, dim) ndarray
    pairs : (2, n_pairs) ndarray
        The pairs of a current and a potential electrode that the data use. By reciprocity the
        order within a pair does not matter.
    superposition : (n_data, n_pairs) sparse array
        Takes the pairs' potentials for a unit current to the data.
    has_pole_pole : bool
        Whether any datum has both a remote current and a remote potential electrode.
    has_poles : bool
        Whether any datum has either.
    """

    def __init__(self, survey: Any, dim: int) -> None:
        if not isinstance(survey, resistivity.Survey):
            raise TypeError(f"survey must be a SimPEG DC Survey, not {type(survey).__name__}.")
        if survey.nD == 0:
            raise ValueError("survey holds no data: give its sources receivers.")
        self.has_poles = self.has_pole_pole = False
        points, terms, scales = [], [], []
        n_points = n_data = 0
        for source in survey.source_list:
            currents = (np.ones(len(source.location)) * source.current).tolist()
            remote = abs(sum(currents)) > 1e-12 * sum(map(abs, currents))
            points.append(source.location)
            first, n_points = n_points, n_points + len(currents)
            for receiver in source.receiver_list:
                is_dipole = isinstance(receiver, resistivity.receivers.Dipole)
                self.has_poles |= remote or not is_dipole
                self.has_pole_pole |= remote and not is_dipole
                ends = receiver.locations if is_dipole else [receiver.locations]
                points.extend(ends)
                _check_dimension([source.location, *ends], dim)
                scales.append(_scale(source, currents, receiver, ends))
                count = len(ends[0])
                # A term is a run of data that share a current electrode and a receiver's end.
                for sign in (1, -1)[: len(ends)]:
                    for i, current in enumerate(currents):
                        terms.append((count, n_data, first + i, n_points, sign * current))
                    n_points += count
                n_data += count

        stacked = np.vstack(points)
        if not np.isfinite(stacked).all():
            raise ValueError(
                "survey has an electrode location that is not finite. "
                "Use a Pole source or receiver for a remote electrode."
            )
        self.locations, index = unique_rows(stacked)
        table = np.array(terms)
        counts = table[:, 0].astype(int)
        step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        datum, source, end = np.repeat(table[:, 1:4].astype(int), counts, axis=0).T
        pairs, column = unique_rows(np.sort([index[source], index[end + step]], axis=0).T)
        self.pairs = pairs.T
        values = np.repeat(table[:, 4], counts) * np.concatenate(scales)[datum + step]
        self.superposition = sp.csr_array(
            (values, (datum + step, column)), shape=(n_data, len(pairs))
        )

    @property
    def distances(self) -> np.ndarray:
        """The distance between the two electrodes of each pair."""
        first, second = self.locations[self.pairs]
        return np.linalg.norm(first - second, axis=1)

    def data(self, potentials: np.ndarray) -> np.ndarray:
        """The data for a symmetric matrix of potentials between all electrodes."""
        return self.superposition @ potentials[self.pairs[0], self.pairs[1]]

    def data_adjoint(self, vector: np.ndarray) -> np.ndarray:
        """The adjoint of `data`."""
        matrix = np.zeros((len(self.locations),) * 2)
        matrix[self.pairs[0], self.pairs[1]] = self.superposition.T @ vector
        return matrix


_SIGNS = np.array([1.0, -1.0])


def _check_dimension(arrays: list[np.ndarray], dim: int) -> None:
    for locations in arrays:
        if locations.shape[1] != dim:
            raise ValueError(
                f"survey has electrodes with {locations.shape[1]} coordinates, but a {dim}-D "
                f"simulation needs {'(x, z)' if dim == 2 else '(x, y, z)'}."
            )


def _scale(source: Any, currents: list[float], receiver: Any, ends: list[np.ndarray]) -> np.ndarray:
    """What turns each of a receiver's voltages into its datum."""
    if receiver.projField != "phi" or receiver.orientation is not None:
        raise ValueError("survey receivers must measure the potential: leave projField as 'phi'.")
    if receiver.data_type == "volt":
        return np.ones(len(ends[0]))
    if receiver.data_type != "apparent_resistivity":
        raise ValueError(
            "survey receivers must have data_type 'volt' or 'apparent_resistivity', "
            f"not {receiver.data_type!r}."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = receiver.geometric_factor.get(source)
        if factor is None:
            distances = np.linalg.norm(np.array(ends)[:, :, None] - source.location, axis=-1)
            factor = _SIGNS[: len(ends)] @ ((1 / distances) @ currents) / (2 * np.pi)
        if not (np.isfinite(factor).all() and np.all(factor)):
            raise ValueError(
                "survey has an apparent resistivity whose geometric factor is zero or infinite. "
                "Remove that datum or use data_type='volt'."
            )
    return 1 / factor
