"""Vector magnetisation through ``invert``."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from simpeg import Data, maps
from simpeg.meta import MetaSimulation
from simpeg.potential_fields import magnetics
from simpeg.utils.mat_utils import dip_azimuth2cartesian

import gmeasures as gm

MESH = TensorMesh([[(20.0, 7)], [(20.0, 7)], [(20.0, 4)]], "CCN")
ACTIVE = (MESH.cell_centers[:, 2] < -20) | (MESH.cell_centers[:, 0] < 40)
N = ACTIVE.sum()
TRUE = dip_azimuth2cartesian(-30.0, 110.0).ravel()
BAD, FLAT = 5, np.zeros(3 * N)
PLAIN = {"active_cells": ACTIVE, "sensitivity_weighting": True, "verbose": False}


def simulate(mesh, **keywords):
    x = np.linspace(-65, 65, 9)
    stations = magnetics.Point([(east, north, 12.0) for east in x for north in x], "tmi")
    survey = magnetics.Survey(magnetics.UniformBackgroundField([stations], 5e4, 60, 0))
    keywords |= {"survey": survey, "model_type": "vector", "sensitivity_dtype": np.float64}
    return magnetics.Simulation3DIntegral(mesh, **keywords)


@pytest.fixture(scope="module")
def problem():
    """A function from a map to the arguments of invert. The block follows no cell."""
    block = TensorMesh([[46.0], [52.0], [34.0]], (-25, -24, -52))
    clean = simulate(block, chiMap=maps.IdentityMap(nP=3)).dpred(0.05 * TRUE)
    observed = clean + np.random.default_rng(0).normal(0, 1.0, clean.size)
    observed[BAD] += 60
    simulation = simulate(MESH, active_cells=ACTIVE)

    def arguments(mapping=None):
        simulation.model = None
        simulation.chiMap = mapping or maps.IdentityMap(nP=3 * N)
        return simulation, Data(simulation.survey, observed, standard_deviation=1.0), MESH

    return arguments


@pytest.fixture(scope="module")
def result(problem):
    return gm.invert(*problem(), FLAT, appraise=gm.Appraise(60, verbose=False), **PLAIN)


def test_a_remanent_block_is_found_with_its_direction(result):
    assert result.converged and np.flatnonzero(result.outliers).tolist() == [BAD]
    angle = np.degrees(np.arccos(dip_azimuth2cartesian(*result.direction()).ravel() @ TRUE))
    assert angle < 15 and angle < result.direction_cone() < 90
    assert result.direction_cone(level=0.5) < result.direction_cone()
    peak = result.amplitude.argmax()
    assert np.all(abs(MESH.cell_centers[ACTIVE][peak] - [-2, 2, -35]) < [23, 26, 17])
    low, high = result.amplitude_interval()
    assert low[peak] < 0.05 < high[peak] and np.median(high) < 0.02


def test_amplitude_and_angles_are_simpegs_convention(result):
    units = dip_azimuth2cartesian(result.inclination, result.declination)
    assert_allclose(result.amplitude[:, None] * units, result.model.reshape(3, -1).T, atol=1e-12)
    cell = np.arange(N) == 7
    assert_allclose(result.direction(cell), [result.inclination[7], result.declination[7]])
    assert np.isnan(replace(result, model=FLAT).direction()).all()


@pytest.mark.parametrize("smoothness", [None, gm.MinimumSupport()])
def test_the_result_does_not_depend_on_the_axes_of_the_vector(problem, result, smoothness):
    turn = Rotation.from_euler("zyx", [40, 25, -70], degrees=True).as_matrix()
    if smoothness:
        result = gm.invert(*problem(), FLAT, smoothness=smoothness, **PLAIN)
    mapping = maps.LinearMap(sp.kron(turn, sp.identity(N), "csr"))
    turned = gm.invert(*problem(mapping), FLAT, smoothness=smoothness, **PLAIN)
    assert_allclose(turned.vectors @ turn.T, result.vectors, atol=0.01 * result.amplitude.max())


def test_bounds_hold_for_each_component_of_a_cell(problem):
    limit = np.where(MESH.cell_centers[ACTIVE, 2] < -60, 0, 0.02)
    bounded = gm.invert(*problem(), FLAT, lower=-limit, upper=limit, **PLAIN)
    assert np.all(abs(bounded.vectors) <= limit[:, None]) and abs(bounded.model).max() == 0.02
    with pytest.warns(UserWarning, match="can only point east, north and up"):
        gm.invert(*problem(), FLAT, lower=0, beta=1e9, **PLAIN)


@pytest.mark.filterwarnings("ignore:The MetaSimulation class")
def test_the_tiles_of_a_meta_simulation_are_recognised(problem):
    simulation, data, _ = problem()
    meta = MetaSimulation([simulation], [maps.IdentityMap(nP=3 * N)])
    data = Data(meta.survey, data.dobs, standard_deviation=1.0)
    assert gm.invert(meta, data, MESH, FLAT, beta=1e9, **PLAIN).is_vector


def test_a_known_direction_leaves_one_value_in_each_cell(problem):
    mapping = maps.LinearMap(sp.kron(TRUE[:, None], sp.identity(N), "csr"))
    scalar = gm.invert(*problem(mapping), np.zeros(N), beta=1e9, **PLAIN)
    with pytest.raises(AttributeError, match='model_type="vector"'):
        scalar.direction()


def test_it_is_stored_and_drawn(result, tmp_path):
    result.save(tmp_path / "vectors.npz")
    loaded = gm.Result.load(tmp_path / "vectors.npz")
    assert_array_equal(loaded.vectors, result.vectors)
    assert loaded.direction_cone() == result.direction_cone()
    section = loaded.plot().axes[0]
    image, arrows = section.collections
    assert image.get_array().max() == pytest.approx(result.amplitude.max(), rel=0.2)
    assert arrows.U.sum() > 0 and arrows.V.sum() > 0  # east and up
    assert "inclination -" in section.get_title()
    assert len(replace(result, model=FLAT).plot().axes[0].collections) == 1
    plt.close("all")


def test_mistakes_are_named(problem, result):
    with pytest.raises(ValueError, match=f"takes {3 * N}: all east components"):
        gm.invert(*problem(), np.zeros(N), **PLAIN)
    with pytest.raises(ValueError, match="not its angles"):
        gm.invert(*problem(maps.SphericalSystem(nP=3 * N)), FLAT, **PLAIN)
    for cells in [1, 2], np.zeros(N, bool), np.ones(MESH.n_cells, bool):
        with pytest.raises(ValueError, match=f"each of the {N} active cells"):
            result.direction(cells)
    with pytest.raises(ValueError, match="appraise=True"):
        replace(result, ensemble=None).amplitude_interval()
