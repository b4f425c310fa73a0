"""The size of the noise, and which data lie beyond it."""

import numpy as np
from scipy import special

_TRIM = 3.0


def noise_scale(residuals: np.ndarray) -> float:
    """The standard deviation of the Gaussian core of the residuals, which outliers leave alone."""
    sizes = np.abs(residuals)
    # A robust fit passes right through some data, which would drag a median down.
    scale = float(np.quantile(sizes, 0.6)) / 0.8416 if sizes.size else 0.0
    for _ in range(3):
        core = sizes[sizes <= _TRIM * scale]
        scale = float(np.sqrt(np.mean(core**2) / core_variance(_TRIM))) if core.size else 0.0
    return scale


def outlier_cut(count: int) -> float:
    """The residual, in deviations, that half a datum in ``count`` good ones exceeds; 3 at least."""
    return max(3.0, float(-special.ndtri(0.25 / max(count, 1))))


def core_variance(cut: float) -> float:
    """The variance of standard Gaussian noise within ±``cut``."""
    return float(special.gammainc(1.5, cut**2 / 2) / special.gammainc(0.5, cut**2 / 2))


def beyond_noise(residuals: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
    """Which residuals of one data set are too large for Gaussian noise of this scale."""
    return np.abs(residuals) > outlier_cut(residuals.size) * scale
