"""The block solver against dense algebra, and the matching of readings."""

import numpy as np
import pytest
import scipy.sparse as sp
from simpeg.electromagnetics.static import resistivity as dc

from gmeasures.series import chain
from gmeasures.series.linear import Errors, Sensitivities, System
from gmeasures.series.readings import labels_of, matched


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("few", "band"), [(300, 150), (0, 150), (0, -1)])
@pytest.mark.parametrize("columns", [1, 12])
def test_the_blocks_solve_the_whole_system(shared, few, band, columns, monkeypatch):
    monkeypatch.setattr(chain, "_FEW_CELLS", few)
    monkeypatch.setattr(chain, "_WIDEST_BAND", band)
    rng, count, size, readings = np.random.default_rng(0), 5, 40, 9
    a = Sensitivities(count, readings, size)
    for k in range(count):
        a.put(k, rng.normal(size=(readings, 3 + k)), rng.normal(size=(3 + k, size)))
    errors = Errors(rng.random((count, readings)), rng.random(readings) if shared else None)
    within = sp.kron(sp.identity(count), np.diff(np.eye(size), axis=0))
    operator = sp.vstack([within, sp.kron(np.diff(np.eye(count), axis=0), sp.identity(size))])
    precision = sp.csr_array(operator.T @ sp.diags(rng.uniform(1, 9, operator.shape[0])) @ operator)
    covariance = np.diag(1 / errors.fresh.ravel())
    if shared:
        covariance += np.kron(np.ones((count, count)), np.diag(1 / errors.lasting))
    whole = sp.block_diag(list(a.basis @ a.rows)).toarray()
    matrix = whole.T @ np.linalg.solve(covariance, whole) + precision.toarray()
    b = rng.normal(size=(count, size, columns))
    found = System(a, errors, precision).solve(b, 1e-9).reshape(-1, columns)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, b.reshape(-1, columns)), atol=1e-4)


def test_random_pulls_have_the_inverse_covariance_of_the_errors():
    errors = Errors(np.array([[1.0], [4.0], [2.0]]), np.array([0.5]))
    pulls = errors.pulls(100_000, np.random.default_rng(0))[:, 0]
    expected = np.linalg.inv(np.diag([1, 0.25, 0.5]) + 2)
    np.testing.assert_allclose(np.cov(pulls), expected, atol=0.03)


def test_readings_are_matched_by_their_electrodes():
    def survey(*rows):
        return dc.Survey(
            [dc.sources.Pole([dc.receivers.Dipole([[m, 0]], [[n, 0]])], [a, 0]) for a, m, n in rows]
        )

    first, second = survey((0, 1, 2), (0, 2, 3), (1, 2, 3)), survey((1, 2, 3), (0, 1, 3), (0, 1, 2))
    columns = matched([labels_of(first, 3), labels_of(second, 3)])
    assert [index.tolist() for index in columns] == [[0, 1, 2], [2, 3, 0]]
    assert [index.tolist() for index in matched(["aab", "ba"])] == [[0, 1, 2], [2, 0]]
