"""The layered DC simulation against SimPEG's, and against the method of images."""

import pickle

import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

from gmeasures.simulations.dc import LayeredDCSimulation

AB2 = np.geomspace(1.5, 1000, 18)


def sounding(mn2, data_type="apparent_resistivity"):
    sources = []
    for a, m in zip(AB2, mn2, strict=True):
        receiver = dc.receivers.Dipole([[-m, 0, 0]], [[m, 0, 0]], data_type=data_type)
        sources.append(dc.sources.Dipole([receiver], [-a, 0, 0], [a, 0, 0]))
    return dc.Survey(sources)


@pytest.mark.parametrize("mn2", [AB2 / 3, np.where(AB2 < 30, 0.5, 10)])
def test_random_layers_agree_with_simpeg(mn2):
    rng, survey = np.random.default_rng(0), sounding(mn2)

    theirs = dc.Simulation1DLayers(survey=survey, rhoMap=maps.ExpMap(nP=5))
    for _ in range(10):
        mesh, model = TensorMesh([10 ** rng.uniform(0, 2, 5)]), rng.uniform(0, np.log(3000), 5)
        theirs.thicknesses = mesh.h[0][:-1]
        ours = LayeredDCSimulation(mesh, survey, rhoMap=maps.ExpMap(mesh))
        assert_allclose(ours.dpred(model), theirs.dpred(model), rtol=1e-3)


@pytest.mark.parametrize("bottom", [0.01, 100, 1e5])
def test_a_pole_over_two_layers_agrees_with_its_images(bottom):
    receiver = dc.receivers.Pole(np.c_[AB2, 0 * AB2])
    survey = dc.Survey([dc.sources.Pole([receiver], [0, 0])])
    reflection, n = (bottom - 100) / (bottom + 100), np.arange(1, 100_000)
    images = [1 / r + 2 * np.sum(reflection**n / np.hypot(r, 2 * n * 4)) for r in AB2]
    simulation = LayeredDCSimulation(TensorMesh([[4, 1]]), survey, rho=[100, bottom])
    assert_allclose(simulation.dpred(), np.multiply(images, 100 / (2 * np.pi)), rtol=1e-4)


def test_the_sensitivities_are_the_derivatives_and_survive_pickling():
    mesh, model = TensorMesh([[1, 3, 9, 30, 1]]), np.log([0.01, 0.3, 0.002, 0.05, 0.01])
    simulation = LayeredDCSimulation(mesh, sounding(AB2 / 5, "volt"), sigmaMap=maps.ExpMap(mesh))
    steps = [simulation.dpred(model + h) - simulation.dpred(model - h) for h in 1e-4 * np.eye(5)]
    size = simulation.dpred(model)[:, None]
    J = pickle.loads(pickle.dumps(simulation)).getJ(model)
    assert_allclose(J / size, np.transpose(steps) / 2e-4 / size, atol=1e-6)


@pytest.mark.parametrize(("m", "message"), [([1, -1], "level surface"), ([0, 0], "the place of")])
def test_electrodes_that_do_not_suit_layers_are_refused(m, message):
    survey = dc.Survey([dc.sources.Pole([dc.receivers.Pole([m])], [0, 0])])
    with pytest.raises(ValueError, match=message):
        LayeredDCSimulation(TensorMesh([1]), survey, rho=1).dpred()
