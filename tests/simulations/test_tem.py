import pickle

import empymod
import numpy as np
import pytest
from discretize import TensorMesh
from scipy.constants import mu_0
from scipy.integrate import quad
from scipy.special import erfc, gammainc, j1
from simpeg import maps
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.time_domain import receivers, sources

from gmeasures import LayeredTEMSimulation
from gmeasures.simulations.tem import CoilReceiver

DBDT = receivers.PointMagneticFluxTimeDerivative
MESH = TensorMesh([[10.0, 25.0, 40.0, 1.0]])
RHO = np.array([80.0, 8.0, 300.0, 30.0])
TIMES = np.geomspace(2e-5, 4e-3, 9)
CENTRE = [[0.0, 0.0, 0.0]]


def square(side, z=0.0):
    corners = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    return np.c_[corners, np.full(5, z)]


def loop(receiver, corners=None, **kwargs):
    corners = square(40) if corners is None else corners
    return sources.LineCurrent([receiver], location=corners, **kwargs)


def predict(*source_list, rho=RHO):
    return LayeredTEMSimulation(MESH, tdem.Survey(list(source_list)), rho=rho).dpred()


def central(t, radius, rho):
    """dBz/dt on a half-space (Ward & Hohmann 1988, eq. 4.98), in a form that does not cancel."""
    return -3 * rho / radius**3 * gammainc(2.5, mu_0 * radius**2 / (4 * rho * t))


@pytest.mark.parametrize("radius", [2, 20, 300])
@pytest.mark.parametrize("rho", [0.3, 100, 1e4])
def test_half_space_over_five_decades(radius, rho):
    t = np.geomspace(1e-6, 0.1, 21)
    data = predict(sources.CircularLoop([DBDT(CENTRE, t, "z")], radius=radius), rho=rho)
    np.testing.assert_allclose(data, central(t, radius, rho), rtol=5e-3)


@pytest.mark.parametrize(
    "waveform",
    [
        sources.StepOffWaveform(),
        sources.RampOffWaveform(1e-5),
        sources.TrapezoidWaveform([-2e-3, -1.5e-3], [0, 8e-6]),
        sources.TriangularWaveform(-1e-3, 5e-6, -2e-5),
        sources.PiecewiseLinearWaveform([-1e-3, -8e-4, 0, 3e-6, 9e-6], [0, 0.9, 1, 0.2, 0]),
    ],
    ids=lambda waveform: type(waveform).__name__,
)
def test_agrees_with_simpeg(waveform):
    offset = loop(DBDT([[20, 0, 0]], TIMES, "z"), square(5), waveform=waveform, current=2)
    coils = [
        DBDT([[3, 4, 1], [3, 4, 9]], TIMES, "z"),
        receivers.PointMagneticFluxDensity([[3, 4, 1]], TIMES[:6], "z"),
        receivers.PointMagneticField([[3, 4, 1]], TIMES[:6], "z"),
    ]
    circle = sources.CircularLoop(coils, [3, 4, 1], radius=30, n_turns=3, waveform=waveform)
    peer = tdem.Simulation1DLayered(
        survey=tdem.Survey([offset, circle]),
        thicknesses=MESH.h[0][:-1],
        rhoMap=maps.IdentityMap(),
        time_filter="key_201_2012",
    )
    np.testing.assert_allclose(predict(offset, circle), peer.dpred(RHO), rtol=2e-3)


@pytest.mark.parametrize(("axis", "azimuth", "dip"), [("x", 0, 0), ("y", 90, 0), ("z", 0, 90)])
def test_agrees_with_empymod(axis, azimuth, dip):
    corners = np.array([[0, 0, 0], [50, 5, 0], [30, 40, 0], [0, 0, 0.0]])
    x, y, _ = corners.T
    # With z downwards empymod's axes are a mirror image of ours: Hz keeps its sign, Hx and Hy flip.
    peer = empymod.bipole(
        src=[x[:-1], x[1:], y[:-1], y[1:], 0, 0],
        rec=[-12, -9, 0, azimuth, dip],
        depth=MESH.nodes_x[:-1],
        res=[2e14, *RHO],
        epermH=np.zeros(5),
        freqtime=TIMES,
        signal=0,
        mrec=True,
        strength=1,
        srcpts=7,
        htarg={"pts_per_dec": -1},
        verb=0,
    ).sum(axis=1)
    expected = mu_0 * peer * (-1 if axis == "z" else 1)
    data = predict(loop(DBDT([[-12, -9, 0]], TIMES, axis), corners))
    np.testing.assert_allclose(data, expected, rtol=2e-3)


@pytest.mark.parametrize("rho", [1.0, 300.0])
def test_coincident_circle_on_a_half_space(rho):
    radius, times = 50.0, np.geomspace(3e-6, 1e-2, 8)

    def expected(t):
        k = np.linspace(0, 7, 20001)  # the wavenumber times the diffusion length
        length = np.sqrt(t / (mu_0 / rho))
        impulse = 2 * k / t * (np.exp(-(k**2)) / np.sqrt(np.pi) - k * erfc(k))
        return -mu_0 * np.sum(impulse * j1(k * radius / length) ** 2) * k[1] / length

    data = predict(sources.CircularLoop([CoilReceiver(None, times)], radius=radius), rho=rho)
    np.testing.assert_allclose(data, [expected(t) for t in times], rtol=2e-3)


def test_coincident_square_is_the_mean_over_its_area():
    x, w = np.polynomial.legendre.leggauss(8)
    points = [[10 + 10 * a, 10 + 10 * b, 0] for a in x for b in x]
    mean = predict(loop(DBDT(points, TIMES, "z"))).reshape(TIMES.size, -1) @ np.outer(w, w).ravel()
    coil = CoilReceiver(None, TIMES)
    np.testing.assert_allclose(predict(loop(coil)), mean / 4, rtol=2e-4)
    far_and_clockwise = square(40)[::-1] + [5e5, 6e6, 0]
    np.testing.assert_allclose(predict(loop(coil, far_and_clockwise)), -mean / 4, rtol=2e-4)


def test_gate_widths_and_filters_average_the_decay():
    def circle(**kwargs):
        coil = CoilReceiver(CENTRE, TIMES, **kwargs)
        return predict(sources.CircularLoop([coil], radius=20), rho=10)

    gated = [quad(central, 0.7 * t, 1.3 * t, (20, 10), epsabs=0)[0] / (0.6 * t) for t in TIMES]
    np.testing.assert_allclose(circle(widths=0.6 * TIMES), gated, rtol=1e-4)

    tau = 1 / (2 * np.pi * 3e5)
    filtered = [
        quad(lambda x, t=t: np.exp(-x) * central(t - x * tau, 20, 10), 0, 30, epsabs=0)[0]
        for t in TIMES
    ]
    np.testing.assert_allclose(circle(low_pass=[3e5]), filtered, rtol=1e-4)


def test_times_before_during_and_after_a_ramp():
    ramp, times = 1e-4, np.array([-1e-5, 2e-5, 1e-4, 1.01e-4])
    coil = receivers.PointMagneticFieldTimeDerivative(CENTRE, times, "z")
    source = sources.CircularLoop([coil], radius=20, waveform=sources.RampOffWaveform(ramp))
    # While the current falls, each instant adds a step, which the earth at first cancels in full.
    expected = [
        (quad(central, max(t - ramp, 0), t, (20, 10), epsabs=0)[0] / mu_0 + (t <= ramp) / 40) / ramp
        for t in times[1:]
    ]
    np.testing.assert_allclose(predict(source, rho=10), [0, *expected], rtol=1e-3)


def test_offsets_from_the_source():
    relative = DBDT([[50, 0, 0]], TIMES, "z", use_source_receiver_offset=True)
    absolute = DBDT([[57, 8, 2]], TIMES, "z")
    data = predict(sources.CircularLoop([relative, absolute], [7, 8, 2], radius=10))
    np.testing.assert_array_equal(*data.reshape(2, -1))


@pytest.fixture(params=["sigmaMap", "rhoMap"])
def simulation(request):
    mesh = TensorMesh([np.geomspace(1, 80, 20)])
    ramped = loop(CoilReceiver(None, TIMES), waveform=sources.RampOffWaveform(5e-6))
    survey = tdem.Survey([ramped, loop(DBDT([[0, 0, 0], [5, 9, 0]], TIMES, "z"))])
    return LayeredTEMSimulation(mesh, survey, **{request.param: maps.ExpMap(mesh)})


def test_sensitivities(simulation):
    rng = np.random.default_rng(1)
    m, v, w = rng.normal(size=20), rng.normal(size=20), rng.normal(size=27)
    data, J = simulation.dpred(m), simulation.getJ(m)
    differences = [simulation.dpred(m + h) - simulation.dpred(m - h) for h in 1e-3 * np.eye(20)]
    np.testing.assert_allclose(J.T / data, np.array(differences) / 2e-3 / data, atol=1e-5)
    np.testing.assert_allclose(simulation.Jvec(m, v), J @ v)
    np.testing.assert_allclose(simulation.Jtvec(m, w), J.T @ w)
    np.testing.assert_allclose(simulation.getJtJdiag(m), np.sum(J**2, axis=0))
    np.testing.assert_allclose(simulation.getJtJdiag(m, np.diag(w)), w**2 @ J**2)


def test_a_uniform_earth_is_the_limit_of_a_layered_one(simulation):
    uniform, rough = np.full(20, -1.0), 1e-9 * np.arange(20) - 1
    np.testing.assert_allclose(simulation.dpred(uniform), simulation.dpred(rough), rtol=1e-5)
    first, second = (simulation.getJ(m).T / simulation.dpred(m) for m in (uniform, rough))
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_nothing_is_stale(simulation):
    m = np.ones(20)
    data, J = simulation.dpred(m), simulation.getJ(m)
    m += 1e-6
    np.testing.assert_allclose(simulation.dpred(m) - data, 1e-6 * J.sum(axis=1), rtol=1e-2)
    assert not np.array_equal(simulation.getJ(m) / np.exp(1e-6), J)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(simulation)).dpred(), simulation.dpred()
    )
    simulation.survey = tdem.Survey(simulation.survey.source_list[:1])
    assert simulation.getJ(m).shape == (9, 20)


POINT = DBDT(CENTRE, TIMES, "z")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (sources.MagDipole([POINT]), "cannot use a MagDipole"),
        (sources.CircularLoop([POINT], orientation="x"), "must be horizontal"),
        (loop(POINT, square(40)[:-1]), "closed loop"),
        (loop(POINT, square(40) + np.outer([0, 1, 0, 0, 0], [0, 0, 1])), "must be horizontal"),
        (loop(POINT, square(40, z=-1)), "above the ground"),
        (loop(receivers.PointElectricField(CENTRE, TIMES, "x")), "cannot use a PointElectricField"),
        (loop(CoilReceiver(None, TIMES, orientation="x")), "coincident receiver is horizontal"),
        (loop(DBDT(CENTRE, [-1.0], "z")), "no receiver time"),
        (loop(POINT, waveform=sources.HalfSineWaveform([-2, -1], [-1, 0])), "sample it"),
        (loop(POINT, waveform=sources.PiecewiseLinearWaveform([0, 0], [1, 0])), "current jumps"),
    ],
)
def test_unsupported_surveys(source, message):
    with pytest.raises((TypeError, ValueError), match=message):
        predict(source)


def test_bad_arguments():
    with pytest.raises(TypeError, match="one-dimensional"):
        LayeredTEMSimulation(TensorMesh([2, 2]))
    with pytest.raises(ValueError, match="origin must be 0"):
        LayeredTEMSimulation(TensorMesh([2], origin="N"))
    with pytest.raises(ValueError, match="only one"):
        LayeredTEMSimulation(MESH, rho=1, sigma=1)
    with pytest.raises(ValueError, match="2 conductivities for 4 layers"):
        predict(loop(POINT), rho=np.ones(2))
    with pytest.raises(ValueError, match="negative"):
        predict(loop(POINT), rho=-RHO)
    with pytest.raises(ValueError, match="widths"):
        CoilReceiver(None, TIMES, widths=[1, 2])
