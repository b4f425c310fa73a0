"""A measure of the model's wavelet coefficients."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..measures import Ekblom, Measure
from ..wavelets import WaveletTransform
from .keywords import check_keywords, checked_mesh
from .terms import GeneralSmallness


class WaveletRegularization(GeneralSmallness):
    """The model term φ_m = Σ w ρ(c), where c = Ψ (m − m_ref) are wavelet coefficients.

    With ρ = \\|c\\| this is eq. 3 of Eso et al., whose minimum has few coefficients: with Haar
    wavelets, a model of few blocks. Cell volumes play no part, and w is 1 unless ``weights`` are
    given for the cells; each coefficient then takes their mean under its squared wavelet.

    Parameters
    ----------
    mesh : discretize.TensorMesh, discretize.TreeMesh or simpeg.regularization.RegularizationMesh
    measure : Measure, optional
        ``Ekblom(p=1)`` if left out. Its threshold has the units of the model.
    wavelet : str
        The wavelet of the :class:`WaveletTransform`.
    free_background : bool
        Leave out the first coefficient, so that the mean of the model costs nothing.
    **kwargs
        ``active_cells``, ``mapping``, ``reference_model`` and ``weights``, as for
        :class:`simpeg.regularization.Smallness`.

    Examples
    --------
    >>> import discretize
    >>> reg = WaveletRegularization(discretize.TensorMesh([4]), Ekblom(p=1, epsilon=1e-9))
    >>> round(reg(np.array([3.0, 3, 1, 1])), 6)
    6.0
    """

    def __init__(
        self,
        mesh: Any,
        measure: Measure | None = None,
        wavelet: str = "haar",
        *,
        free_background: bool = False,
        **kwargs: Any,
    ) -> None:
        mesh = checked_mesh(mesh, kwargs.pop("active_cells", None))
        check_keywords(mesh, kwargs)
        weights = kwargs.pop("weights", None) or {}
        super().__init__(mesh, Ekblom(p=1) if measure is None else measure, **kwargs)
        self.remove_weights("volume")
        self.set_weights(**weights)
        #: The :class:`WaveletTransform` Ψ.
        self.transform = WaveletTransform(mesh.mesh, wavelet, mesh.active_cells)
        self._free_background = free_background

    @property
    def W(self) -> Any:
        """The root of the weights, one for each coefficient."""
        if self._W is None:
            weights = np.ones(self.transform.size)
            if self._weights:
                weights = self.transform.matrix.power(2) @ np.prod([*self._weights.values()], 0)
            if self._free_background:
                weights[0] = 0.0
            self._W: Any = sp.diags(np.sqrt(weights), format="csr")
        return self._W

    def f_m(self, m: np.ndarray) -> np.ndarray:
        """Return the coefficients Ψ (m − m_ref)."""
        return self.transform.forward(super().f_m(m))

    def f_m_deriv(self, m: np.ndarray) -> Any:
        """Return the derivative of the coefficients, a sparse matrix."""
        return self._through_mapping(self.transform.matrix, m)
