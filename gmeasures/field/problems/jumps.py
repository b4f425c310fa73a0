"""The jumps in a Schlumberger sounding where the potential electrodes are moved.

The ground around M and N multiplies all readings with one MN by one factor. Layers also make a
curve jump where MN changes, and neighbouring segments need not overlap, so the factors are fitted
together with a layered earth.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from .problem import Problem, per_datum

#: The usual size, in ln resistivity, of a jump and of the step from one thin layer to the next.
#: Both have heavy tails, so that a larger one is found whole.
_USUAL_JUMP = 0.06
_USUAL_STEP = 0.25
#: Misfits, jumps and steps count in full up to about this many times their usual size.
_KNEE = 2.0
#: A factor nearer to 1 than this is within the rounding and the error of any sounding.
_WORTH_A_NOTE = 0.03


@dataclass(frozen=True)
class Segment:
    """The readings with one MN/2, and the factor by which they stand above the layers' curve."""

    mn2: float
    first_ab2: float
    last_ab2: float
    factor: float


def level_segments(problem: Problem) -> tuple[Problem, tuple[Segment, ...]]:
    """Return the problem with each segment divided by its factor, and the segments.

    The median reading keeps its value. The rows keep theirs too: their scale takes the factor, so
    that what is predicted for them has the jumps.
    """
    data = problem.data
    used, ab2, mn2 = data.row_used, data.row_locations["ab2"], data.row_locations["mn2"]
    spacings, segment = np.unique(mn2[used], return_inverse=True)
    # A Wenner sounding moves M and N for every reading, and their effect is then part of the noise.
    if not 1 < len(spacings) <= len(np.unique(np.c_[ab2, mn2][used], axis=0)) / 2:
        return problem, ()
    shifts = _shifts(problem, data.row_datum[used], segment)
    factors = np.exp(shifts - np.median(shifts[segment]))
    segments = tuple(
        Segment(float(size), float(ab2[mn2 == size].min()), float(ab2[mn2 == size].max()), factor)
        for size, factor in zip(spacings, factors.tolist(), strict=True)
    )
    of_rows, level = np.interp(mn2, spacings, factors), copy.copy(data)
    of_data = per_datum(data, of_rows)
    level.dobs, level.standard_deviation = data.dobs / of_data, data.standard_deviation / of_data
    level.row_scale = data.row_scale * of_rows
    if shifted := [s for s in segments if abs(np.log(s.factor)) > _WORTH_A_NOTE]:
        sizes = ", ".join(f"{s.factor:.2f} at MN/2 = {s.mn2:g} m" for s in shifted)
        level.notes += (f"the curve jumps where MN changes; the readings are divided by {sizes}",)
    return replace(problem, data=level), segments


def level_doubt(segments: tuple[Segment, ...], count: int) -> np.ndarray:
    """Return a column of `count` shifts of ln resistivity, one for each member of an ensemble.

    The data cannot tell which segment is undisturbed, and another choice would multiply the
    resistivity of every layer alike. So the members take the segments' factors in turn.
    """
    return np.resize(np.log([segment.factor for segment in segments]), (count, 1))


def _shifts(problem: Problem, datum: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """Fit the layers and the jumps together, and return the ln of each segment's factor."""
    simulation, start = problem.simulation, problem.starting_model
    observed = abs(problem.data.dobs[datum])
    weight = observed / problem.data.standard_deviation[datum]
    n, n_jumps = len(start), segment.max()
    before = np.tri(n_jumps + 1, n_jumps, -1)  # the jumps that lead up to each segment
    prior = block_diag(np.diff(np.eye(n), axis=0) / _USUAL_STEP, np.eye(n_jumps) / _USUAL_JUMP)

    def residuals(x: np.ndarray) -> np.ndarray:
        misfit = np.log(abs(simulation.dpred(x[:n])[datum]) / observed) + before[segment] @ x[n:]
        return np.r_[weight * misfit, prior @ x]

    def jacobian(x: np.ndarray) -> np.ndarray:
        by_layers = simulation.getJ(x[:n])[datum] / simulation.dpred(x[:n])[datum, None]
        return np.vstack([weight[:, None] * np.c_[by_layers, before[segment]], prior])

    x = np.r_[start, np.zeros(n_jumps)]
    for loss in ("soft_l1", "cauchy"):  # the second has local minima, so it starts from the first
        x = least_squares(residuals, x, jacobian, loss=loss, f_scale=_KNEE, ftol=1e-4).x
    return before @ x[n:]
