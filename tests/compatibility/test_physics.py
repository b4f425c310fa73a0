"""Robust, blocky inversions of SimPEG's own simulations, each with planted outliers."""

import warnings

import numpy as np
import pytest
from discretize import CylindricalMesh, TensorMesh, TreeMesh
from discretize.utils import active_from_xyz
from simpeg import directives, maps
from simpeg.data import Data
from simpeg.electromagnetics import frequency_domain as fdem
from simpeg.electromagnetics import natural_source as nsem
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import gravity, magnetics
from simpeg.regularization import CrossGradient
from simpeg.seismic import straight_ray_tomography as rays
from small_problems import run

import gmeasures as gm
from gmeasures.optimization.objective import _CrossGradient

pytestmark = pytest.mark.filterwarnings("ignore::simpeg.utils.PerformanceWarning")


def spoiled(simulation, true, relative=0.0, floor=0.0, noise=1.0):
    """Noisy data of which one in fifteen is 25 to 40 deviations off, and which those are.

    ``floor`` is a share of the largest datum.
    """
    rng, clean = np.random.default_rng(0), simulation.dpred(true)
    deviation = relative * np.abs(clean) + floor * np.abs(clean).max()
    errors, bad = rng.normal(size=clean.size), np.zeros(clean.size, bool)
    bad[rng.choice(clean.size, max(clean.size // 15, 2), replace=False)] = True
    errors[bad] = rng.choice([-1, 1], bad.sum()) * rng.uniform(25, 40, bad.sum())
    observed = clean + noise * deviation * errors
    return Data(simulation.survey, observed, standard_deviation=deviation), bad


def check(simulation, mesh, true, start, most, relative=0.0, floor=0.0, **options):
    """Invert with the defaults. The l1 error must be under ``most`` times that of the start."""
    data, bad = spoiled(simulation, true, relative, floor)
    start = np.full(true.size, float(start))
    result = gm.invert(simulation, data, mesh, start, verbose=False, **options)
    error = np.abs(result.model - true).sum() / np.abs(start - true).sum()
    assert result.converged
    assert result.outliers[bad].all() and result.outliers[~bad].sum() <= 1
    assert 0.25 < result.chi2_inliers < 1.5
    assert error < most
    return result.model


def box(points, low, high):
    return ((points > low) & (points < high)).all(axis=1)


def stations(half_width, count, height):
    x = np.linspace(-half_width, half_width, count)
    return np.array([(east, north, height) for east in x for north in x])


def gravity_simulation(mesh, mapping):
    receivers = gravity.Point(stations(40, 9, 2.0), components="gz")
    survey = gravity.Survey(gravity.SourceField([receivers]))
    return gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=mapping)


def magnetic_simulation(mesh, mapping, locations, **kwargs):
    receivers = magnetics.Point(locations, components="tmi")
    survey = magnetics.Survey(magnetics.UniformBackgroundField([receivers], 50_000, 70, 10))
    return magnetics.Simulation3DIntegral(mesh, survey=survey, chiMap=mapping, **kwargs)


def buried_cube():
    mesh = TensorMesh([[(10, 10)], [(10, 10)], [(10, 5)]], "CCN")
    return mesh, box(mesh.cell_centers, [-20, -20, -30], [10, 10, -10]).astype(float)


def test_gravity():
    mesh, body = buried_cube()
    simulation = gravity_simulation(mesh, maps.IdentityMap(mesh))
    check(simulation, mesh, 0.5 * body, 0, 0.8, floor=0.01, sensitivity_weighting=True)


def test_magnetics_on_an_octree_below_a_slope():
    mesh = TreeMesh([[(10, 16)]] * 3, "CCC", diagonal_balance=True)
    mesh.refine_box([-35, -35, -35], [35, 35, 5], -1)
    ground = stations(90, 5, 0.0)
    ground[:, 2] = 0.15 * ground[:, 0]
    active, locations = active_from_xyz(mesh, ground), stations(40, 9, 12.0)
    locations[:, 2] += 0.15 * locations[:, 0]
    true = 0.05 * box(mesh.cell_centers[active], [-20, -20, -30], [10, 10, -10])
    identity = maps.IdentityMap(nP=true.size)
    simulation = magnetic_simulation(mesh, identity, locations, active_cells=active)
    options = {"lower": 0, "sensitivity_weighting": True, "active_cells": active}
    assert check(simulation, mesh, true, 0, 0.6, floor=0.01, **options).min() >= 0


def line_of_dipoles(electrodes, data_type="volt"):
    sources = []
    for k in range(len(electrodes) - 3):
        near, far = electrodes[k + 2 : -1], electrodes[k + 3 :]
        receivers = dc.receivers.Dipole(near, far, data_type=data_type)
        sources.append(dc.sources.Dipole([receivers], electrodes[k], electrodes[k + 1]))
    return sources


def section(data_type):
    across = [(2, 3, -2.0), (2, 12), (2, 3, 2.0)]
    mesh = TensorMesh([across, [(2, 3, -2.0), (2, 4)]], "CN")
    electrodes = np.c_[np.arange(-10, 11, 2.0), np.zeros(11)]
    body = box(mesh.cell_centers, [-4, -4], [2, 0])
    return mesh, dc.Survey(line_of_dipoles(electrodes, data_type)), body


def test_dc_2d():
    mesh, survey, body = section("volt")
    simulation = dc.Simulation2DNodal(mesh, survey=survey, sigmaMap=maps.ExpMap(mesh), nky=5)
    check(simulation, mesh, -4 + 1.5 * body, -4, 0.2, relative=0.02)


def test_dc_3d():
    across = [(2, 1, -3.0), (2, 6), (2, 1, 3.0)]
    mesh = TensorMesh([across, across, [(2, 1, -3.0), (2, 2)]], "CCN")
    x, sources = np.arange(-6, 7, 2.0), []
    for offset in -2.0, 0.0, 2.0:
        line = np.c_[x, np.full(7, offset), np.zeros(7)]
        sources += line_of_dipoles(line) + line_of_dipoles(line[:, [1, 0, 2]])
    simulation = dc.Simulation3DNodal(mesh, survey=dc.Survey(sources), sigmaMap=maps.ExpMap(mesh))
    body = box(mesh.cell_centers, [-2, -2, -2], [2, 2, 0])
    check(simulation, mesh, -4 + 1.5 * body, -4, 0.2, relative=0.02)


def test_induced_polarization():
    mesh, survey, body = section("apparent_chargeability")
    simulation = ip.Simulation2DNodal(
        mesh, survey=survey, sigma=np.full(mesh.n_cells, 0.01), etaMap=maps.IdentityMap(mesh), nky=5
    )
    check(simulation, mesh, 0.1 * body, 0, 0.2, floor=0.01, lower=0)


def layers(thickness):
    """Twelve layers, with a conductor in the fourth to the sixth."""
    mesh = TensorMesh([np.full(12, float(thickness))])
    return mesh, -4 + 2.0 * np.isin(np.arange(12), [3, 4, 5])


def coil_sounding(mesh):
    receivers = [
        fdem.receivers.PointMagneticFieldSecondary([[10.0, 0, 1]], orientation="z", component=part)
        for part in ("real", "imag")
    ]
    sources = [
        fdem.sources.MagDipole(receivers, frequency, np.r_[0.0, 0, 1])
        for frequency in np.geomspace(100, 1e5, 14)
    ]
    return fdem.Simulation1DLayered(
        survey=fdem.Survey(sources), thicknesses=mesh.h[0][:-1], sigmaMap=maps.ExpMap(mesh)
    )


def test_fdem():
    mesh, true = layers(8)
    check(coil_sounding(mesh), mesh, true, -4, 0.4, relative=0.02)


def weighted_run(simulation, every_iteration, *more, steps=40):
    mesh, true = layers(8)
    data = spoiled(coil_sounding(mesh), true, relative=0.02)[0]
    listed = [directives.UpdateSensitivityWeights(every_iteration), gm.IRLS(verbose=False), *more]
    misfit, reg = gm.HuberDataMisfit(data, simulation), gm.EkblomRegularization(mesh)
    return run(misfit, reg, gm.ReweightedGaussNewton(maxIter=steps), np.full(12, -4.0), listed)


@pytest.mark.parametrize("every_iteration", [False, True])
def test_the_sensitivity_weights_owe_nothing_to_an_earlier_run(every_iteration):
    mesh, true = layers(8)
    used = coil_sounding(mesh)
    used.getJtJdiag(true)
    fresh = weighted_run(coil_sounding(mesh), every_iteration)
    assert np.allclose(weighted_run(used, every_iteration), fresh, atol=1e-9)


def test_a_resumed_run_weighs_the_model_that_it_had_reached(tmp_path):
    mesh, path = layers(8)[0], tmp_path / "run.npz"
    with pytest.warns(UserWarning, match="did not converge"):
        weighted_run(coil_sounding(mesh), True, gm.Checkpoint(path), steps=3)
    resumed = weighted_run(coil_sounding(mesh), True, gm.Checkpoint(path))
    assert np.allclose(resumed, weighted_run(coil_sounding(mesh), True), atol=1e-6)


def test_tdem_which_has_no_matrix_of_sensitivities():
    """Time stepping on a cylinder, for a model of layers."""
    ground, true = TensorMesh([[(20, 6)]]), np.array([-4.0, -2, -2, -4, -4, -4])
    depths = [(20, 2, -3.0), (20, 6), (20, 3, 3.0)]
    mesh = CylindricalMesh([[(15, 3), (15, 4, 2.2)], 1, depths])
    mesh.origin = [0, 0, -mesh.h[2][:8].sum()]
    layer = np.minimum(-mesh.cell_centers[:, 2] // 20, 5).astype(int)
    mapping = maps.InjectActiveCells(mesh, layer >= 0, 1e-8) * maps.ExpMap(nP=np.sum(layer >= 0))
    mapping *= maps.Projection(6, layer[layer >= 0])
    times = np.geomspace(1e-5, 5e-4, 24)
    receivers = tdem.receivers.PointMagneticFluxDensity([[0.0, 0, 0]], times, "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([receivers], np.zeros(3), radius=25.0)])
    simulation = tdem.Simulation3DMagneticFluxDensity(
        mesh, survey=survey, sigmaMap=mapping, time_steps=[(1e-5, 3), (1e-4, 5)]
    )
    check(simulation, ground, true, -4, 0.3, relative=0.005)


def test_magnetotellurics():
    mesh, true = layers(100)
    receivers = [
        nsem.receivers.Impedance([[0.0]], component=part, orientation="xy")
        for part in ("real", "imag")
    ]
    sources = [nsem.sources.Planewave(receivers, f) for f in np.geomspace(0.5, 2000, 16)]
    simulation = nsem.Simulation1DRecursive(  # which counts the layers from below
        survey=nsem.Survey(sources), thicknesses=mesh.h[0][1:], sigmaMap=maps.ExpMap(mesh)
    )
    check(simulation, mesh, true[::-1], -4, 0.6, relative=0.02)


def test_straight_rays():
    mesh, depths = TensorMesh([10, 10]), np.linspace(0.03, 0.96, 9)
    receivers = rays.Rx(np.c_[np.full(9, 0.999), depths + 0.01])
    sources = [rays.Src(location=np.r_[0.001, z], receiver_list=[receivers]) for z in depths]
    simulation = rays.Simulation(mesh, survey=rays.Survey(sources), slownessMap=maps.IdentityMap())
    true = 1 + 0.5 * box(mesh.cell_centers, [0.3, 0.3], [0.6, 0.7])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "G has not been implemented")
        check(simulation, mesh, true, 1, 0.4, floor=0.004)


def test_the_cross_gradients_curvature_is_exact_for_parallel_gradients_and_never_negative():
    mesh, rng = TensorMesh([5, 4]), np.random.default_rng(0)
    exact = CrossGradient(mesh, maps.Wires(("a", 20), ("b", 20)), approx_hessian=False)
    a, b = rng.normal(size=(2, 20))
    ours, parallel = _CrossGradient(exact), np.r_[a, 3 * a + 1]
    assert np.allclose(ours.deriv2(parallel).toarray(), exact.deriv2(parallel).toarray())
    assert np.linalg.eigvalsh(ours.deriv2(np.r_[a, b]).toarray())[0] > -1e-9
    assert np.linalg.eigvalsh(exact.deriv2(np.r_[a, b]).toarray())[0] < -1


def test_joint_inversion_judges_each_data_set_on_its_own():
    """Gravity and magnetics, coupled by a cross-gradient. The magnetic errors are understated."""
    mesh, body = buried_cube()
    wires = maps.Wires(("density", mesh.n_cells), ("susceptibility", mesh.n_cells))
    true = np.r_[0.5 * body, 0.05 * body]
    simulations = [
        gravity_simulation(mesh, wires.density),
        magnetic_simulation(mesh, wires.susceptibility, stations(40, 9, 20.0)),
    ]
    crossings = []
    for coupling in 0.0, 3e8:
        first, second = (
            spoiled(simulation, true, floor=0.01 / noise, noise=noise)
            for simulation, noise in zip(simulations, (1, 3), strict=True)
        )
        misfit = gm.HuberDataMisfit(first[0], simulations[0])
        misfit += gm.HuberDataMisfit(second[0], simulations[1])
        cross = CrossGradient(mesh, wires)
        reg = gm.EkblomRegularization(mesh, mapping=wires.density)
        reg = reg + 10 * gm.EkblomRegularization(mesh, mapping=wires.susceptibility)
        reg = reg + coupling * cross
        irls = gm.IRLS(verbose=False)
        listed = [
            directives.SimilarityMeasureInversionDirective(),
            directives.UpdateSensitivityWeights(),
            irls,
        ]
        model = run(misfit, reg, gm.ReweightedGaussNewton(lower=0), 0 * true, listed)
        report, bad = irls.report, np.r_[first[1], second[1]]
        likeness = [np.corrcoef(w * model, w * true)[0, 1] for _, w in wires.maps]
        assert report.converged
        assert report.outliers[bad].all() and report.outliers[~bad].sum() <= 3
        assert report.noise_scales[0] < 1.3 and 2 < report.noise_scales[1] < 4
        assert min(likeness) > 0.6
        crossings.append(cross(model))
    assert crossings[1] < 0.1 * crossings[0]
