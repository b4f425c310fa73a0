"""Errors in the data that the model has taken for ground.

The residuals show only the errors that the model could not follow. A drift, a run of bad readings
or an understated uncertainty leaves no trace in a datum that the others do not check.
"""

from dataclasses import dataclass

import numpy as np

#: The correlation of such errors from one datum to the next. Those that vary faster look like no
#: ground, and so are seen.
_CORRELATION = 0.95


@dataclass(frozen=True)
class Absorbed:
    """``basis`` reduces the weighted data, as in a ``Reduction``. ``sizes`` is their error."""

    basis: np.ndarray
    sizes: np.ndarray

    def draw(self, followed: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return samples of the reduced errors, in columns.

        The fit takes up ``followed @ followed.T`` of a change in the reduced data. A datum's error
        has the share of its variance that the fit takes up of a change in that datum alone.
        """
        leverage = np.sum((self.basis @ followed) ** 2, axis=1)
        drifts = rng.standard_normal((self.sizes.size, count))
        drifts[1:] *= np.sqrt(1 - _CORRELATION**2)
        for row in range(1, len(drifts)):
            drifts[row] += _CORRELATION * drifts[row - 1]
        drifts /= np.sqrt(np.mean(drifts**2, axis=0))  # or some members would not fit, by chance
        return self.basis.T @ ((self.sizes * np.sqrt(leverage))[:, None] * drifts)
