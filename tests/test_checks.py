"""A misplaced argument gets a short message that names it."""

import numpy as np
import pytest
from discretize import TensorMesh

from gmeasures import _checks
from gmeasures._cells import active_mask


def test_a_long_value_is_named_by_its_type() -> None:
    with pytest.raises(TypeError, match=r"^start must be an array .*, not this TensorMesh\.$"):
        _checks.vector("start", TensorMesh([4]))
    with pytest.raises(TypeError, match=r"^p must be a number, not this ndarray\.$"):
        _checks.positive("p", np.ones(40, bool))


def test_a_bound_that_is_no_number_is_named() -> None:
    with pytest.raises(TypeError, match="upper must be a number or an array, not 'none'"):
        _checks.bounds(0, "none")


def test_active_cells_may_be_repeated_indices_but_not_zeros_and_ones():
    mesh = TensorMesh([4])
    assert active_mask(mesh, [3, 1, 3]).tolist() == [False, True, False, True]
    with pytest.raises(ValueError, match="a boolean for each of the 4 cells"):
        active_mask(mesh, [0, 1, 1, 1])
