"""Other models of a series that fit its data."""

import numpy as np

from .linear import System
from .run import Run

#: The number of random offsets. Each gives two models, on either side of the one that was found.
DRAWS = 50
_TOLERANCE = 0.15
#: The prior is that of the fit, but so many times weaker, with this share of ripple.
_WEAKER, _RIPPLE = 2.0, 0.3
#: The prior of a change leaves each survey so many degrees of freedom at least.
_LEAST_FREEDOM = 12.0
_MOST_TRIALS = 8


def draw_offsets(run: Run, seed: int = 0) -> np.ndarray:
    """Return offsets from the models, with the shape (draw, member, cell).

    Each is the answer of the linearised problem to a sample of the noise and one of the prior. The
    weights of a sharp model would be certain of its flat parts, so these are given a ripple.
    """
    rng, x = np.random.default_rng(seed), run.models - run.setup.reference
    for part in run.parts:
        part.reweight(x, wide=True, blur=_RIPPLE)
        part.strength /= _WEAKER
    system = _open_minded(run)
    pulls = run.sensitivities.transpose_times(run.noise.errors.pulls(DRAWS, rng))
    for part in run.parts:
        pulls += part.pulls(DRAWS, rng).reshape(pulls.shape)
    offsets = system.solve(pulls, _TOLERANCE).transpose(2, 0, 1)
    offsets[:, : int(run.setup.shared)] = 0
    return np.concatenate([offsets, -offsets])


def _open_minded(run: Run) -> System:
    """Where no change was found the prior has shrunk to nothing, as if none were possible.

    It is widened until it allows a change that the data could just have seen.
    """
    wanted = min(_LEAST_FREEDOM * (len(run.models) - 1), run.readings.used[1:].sum() / 4)
    for _ in range(_MOST_TRIALS):
        system = run.system(sum(part.precision() for part in run.parts))
        if not run.setup.shared or run.freedom > wanted:
            break
        pulls = system.probes()
        freedom = np.sum(pulls * system.solve(pulls, _TOLERANCE)) / pulls.shape[2]
        if freedom > wanted:
            break
        for part in run.parts:
            part.strength /= np.clip(wanted / max(freedom, 1e-9), 2, 10) ** 2
    return system
