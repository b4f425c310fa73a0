"""The TE reflection coefficient of a layered earth, and its derivatives."""

import numpy as np
from scipy.constants import mu_0

_OPAQUE = 24.0  # a field that has decayed by exp(-24) on its way down and back is dropped


class Reflection:
    """The coefficient ``r = (λ - Y) / (λ + Y)`` on a grid of Laplace variables and wavenumbers.

    With ``u² = λ² + s μ σ``, the admittance ``Y`` is ``u`` in the half-space, and at the top of a
    layer of thickness ``h`` that lies on an admittance ``Y'`` it is ``u (a - b) / (a + b)``, where
    ``a = u + Y'`` and ``b = (u - Y') exp(-2 u h)``.

    Both ``|s|`` and ``λ`` increase along their axes, so the part of the grid that reaches a layer
    is a corner of it, which shrinks with depth. Only that corner is computed.
    """

    def __init__(
        self, s: np.ndarray, wavenumbers: np.ndarray, sigma: np.ndarray, thicknesses: np.ndarray
    ) -> None:
        self.s, self.wavenumbers = s, wavenumbers
        self.sigma, self.thicknesses = sigma, thicknesses
        depth = np.r_[0, np.cumsum(thicknesses)]
        diffusion = np.r_[0, np.cumsum(thicknesses * np.sqrt(mu_0 * sigma[:-1]))]
        rows = np.sum(2 * np.outer(diffusion, np.sqrt(s).real) < _OPAQUE, axis=1)
        columns = np.sum(2 * np.outer(depth, wavenumbers) < _OPAQUE, axis=1)
        self._corners = [np.s_[:i, :j] for i, j in zip(rows, columns, strict=True)]

        squares = wavenumbers**2
        self._layers = []
        Y = np.empty((0, 0), dtype=complex)
        for k in reversed(range(sigma.size)):
            u = _root(squares[: columns[k]], mu_0 * sigma[k] * s[: rows[k], None])
            below, Y = Y, u.copy()
            if k == thicknesses.size:
                self._layers.append((u, Y, below, below, below, below))
                continue
            seen = self._corners[k + 1]
            v = np.ascontiguousarray(u[seen])
            decay = _exp(-2 * thicknesses[k] * v)
            a, b = v + below, (v - below) * decay
            ratio = v / (a + b)
            Y[seen] = (a - b) * ratio
            self._layers.append((u, Y, below, decay, a * b, ratio))
        self._layers.reverse()
        self._surface = Y
        self.value = (wavenumbers - Y) / (wavenumbers + Y)

    def deriv(self, weights: np.ndarray) -> np.ndarray:
        """Return the derivatives of ``value @ weights`` by each layer's conductivity."""
        out = np.zeros((self.sigma.size, self.s.size, weights.shape[1]), dtype=complex)
        weights = weights.astype(complex)
        chain = -2 * self.wavenumbers / (self.wavenumbers + self._surface) ** 2  # dr/dY
        for k, (u, Y, below, decay, ab, ratio) in enumerate(self._layers):
            term = chain * Y  # becomes u dr/du
            if k < self.thicknesses.size:
                seen = self._corners[k + 1]
                common = chain[seen] * (ratio * ratio)
                chain = common * (4 * decay)
                term[seen] += 4 * self.thicknesses[k] * ab * common - chain * below
            rows, columns = u.shape
            out[k, :rows] = (term / (u * u)) @ weights[:columns]
        return out * (mu_0 / 2 * self.s[:, None])


def _root(real: np.ndarray, z: np.ndarray) -> np.ndarray:
    """``sqrt(real + z)`` away from the negative axis. Real arithmetic is several times faster."""
    x = real + z.real
    out = np.empty(x.shape, dtype=complex)
    out.real = part = np.sqrt(0.5 * (np.sqrt(x * x + z.imag**2) + x))
    out.imag = 0.5 * z.imag / part
    return out


def _exp(z: np.ndarray) -> np.ndarray:
    """``exp(z)`` through the tangent of the half angle, which NumPy vectorizes."""
    tangent = np.tan(0.5 * z.imag)
    square = tangent * tangent
    scale = np.exp(z.real) / (1 + square)
    out = np.empty_like(z)
    out.real = scale * (1 - square)
    out.imag = 2 * scale * tangent
    return out
