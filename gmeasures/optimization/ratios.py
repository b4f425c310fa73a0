"""Residuals as the logarithms of the ratios of predictions to their data.

As a difference, a datum can be overshot without limit, but undershot only by its own size. So steps
lower all predictions towards the smallest data, and the largest lose their sensitivity with their
size: they then look like noise, or outliers. The logarithm has neither fault. It is also more
nearly linear in the model, so that what is judged from afar still holds nearby.
"""

import numpy as np

#: Below this share of its datum the logarithm gives way to a line, so that signs may differ.
_LEAST = 1 / 30
#: A datum within so many deviations of zero has no size to speak of.
FAINT = 3.0


def residuals(differences: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals, and their derivatives by the ``differences``.

    ``sizes`` are the data, in deviations as the differences are. A zero keeps the difference.
    """
    ratios = 1 + np.divide(differences, sizes, out=np.zeros(sizes.size), where=sizes != 0)
    scale = np.hypot(1, _LEAST)
    logarithms = scale * (np.arcsinh(ratios / _LEAST) - np.arcsinh(1 / _LEAST))
    return np.where(sizes == 0, differences, sizes * logarithms), scale / np.hypot(ratios, _LEAST)
