"""Residuals for predictions that are many times too large or too small.

As a difference, a datum can be overshot without limit, but undershot only by its own size. So steps
lower all predictions towards the smallest data, and the largest lose their sensitivity with their
size: they then look like noise, or outliers. The logarithm of the ratio has neither fault.
"""

import numpy as np

#: Within this factor of its datum, a prediction's residual is the plain difference.
_NEAR = 2.0
#: Below this share of its datum the logarithm gives way to a line, so that signs may differ.
_LEAST = 1 / 30
#: A datum within so many deviations of zero has no size to speak of.
FAINT = 3.0
#: Ratios are used once this share of a data set is not near. Outliers are better told without them.
MANY = 0.25


def residuals(differences: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals, and their derivatives by the ``differences``.

    ``sizes`` are the data, in deviations as the differences are. A zero keeps the difference.
    """
    ratios = 1 + np.divide(differences, sizes, out=np.zeros(sizes.size), where=sizes != 0)
    near = np.clip(ratios, 1 / _NEAR, _NEAR)
    scale = np.hypot(near, _LEAST)
    beyond = scale * (np.arcsinh(ratios / _LEAST) - np.arcsinh(near / _LEAST))
    gains = scale / np.hypot(ratios, _LEAST)
    return np.where(ratios == near, differences, sizes * (near - 1 + beyond)), gains
