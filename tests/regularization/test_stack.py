"""The regularization of a stack, against single-model ones and against rotations."""

import pickle

import discretize
import numpy as np
import pytest
import simpeg
from scipy.spatial.transform import Rotation
from simpeg import maps

import gmeasures as gm

MESH = discretize.TensorMesh([[1.0, 2.0, 1.0, 3.0], [1.0, 0.5, 2.0]])
L1 = gm.Ekblom(p=1, epsilon=0.05)
STACK = np.random.default_rng(0).normal(size=(3, MESH.n_cells))
SHAPES = [{"alpha_xx": 0.3}, {"gradient_type": "total", "curvature": L1}, {"dip": 20.0}]


@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_the_sum_over_members_or_over_their_scaled_differences(shape):
    keywords = shape | {"weights": {"own": np.linspace(1, 2, MESH.n_cells)}}
    single = gm.GeneralRegularization(MESH, L1, L1, **keywords)
    members = gm.StackRegularization(MESH, 3, L1, L1, of="members", **keywords)
    assert members(STACK.ravel()) == pytest.approx(sum(map(single, STACK)))
    steps = np.diff(STACK, axis=0) / np.sqrt([[0.5], [1.5]])
    for places in ([0, 1, 4], [[0, 0], [3, 4], [3, 19]]):
        ties = gm.StackRegularization(MESH, places, L1, L1, reference_model=2.0, **keywords)
        assert ties(STACK.ravel()) == pytest.approx(sum(map(single, steps)))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_length_does_not_depend_on_the_axes(shape):
    reg = gm.StackRegularization(MESH, 3, L1, L1, of="length", **shape)
    turned = Rotation.from_rotvec([0.3, 1.0, -0.4]).as_matrix() @ STACK
    assert reg(turned.ravel()) == pytest.approx(reg(STACK.ravel()))
    along = np.outer([0.6, 0.0, 0.8], STACK[0]).ravel()
    assert reg(along) == pytest.approx(gm.GeneralRegularization(MESH, L1, L1, **shape)(STACK[0]))


@pytest.mark.parametrize("of", ["differences", "length", "members"])
def test_derivatives_through_a_map(of):
    m, v = STACK.ravel(), np.cos(np.arange(STACK.size))
    keywords = {"of": of, "reference_model": 0.1 * v, "reference_model_in_smooth": True}
    reg = gm.StackRegularization(MESH, 3, L1, L1, mapping=maps.ExpMap(nP=m.size), **keywords)
    reg = pickle.loads(pickle.dumps(reg))
    slope = (reg(m + 1e-6 * v) - reg(m - 1e-6 * v)) / 2e-6
    assert reg.deriv(m) @ v == pytest.approx(slope, rel=1e-6)
    assert reg.deriv2(m) @ v == pytest.approx(reg.deriv2(m, v))


def test_irls_finds_a_compact_change():
    mesh = discretize.TensorMesh([30])
    x = mesh.cell_centers
    blur = np.exp(-(((x[:, None] - x) / 0.08) ** 2))
    truth = np.sin(9 * x) + np.outer([0, 0, 1], abs(x - 0.5) < 0.1)
    rng, misfits = np.random.default_rng(0), []
    for k, model in enumerate(truth):
        pick = maps.Projection(truth.size, slice(30 * k, 30 * k + 30))
        simulation = simpeg.simulation.LinearSimulation(G=blur, model_map=pick)
        observed = blur @ model + rng.normal(0, 0.02, 30)
        data = simpeg.Data(simulation.survey, dobs=observed, standard_deviation=0.02)
        misfits.append(gm.HuberDataMisfit(data, simulation))
    l1 = gm.Ekblom(p=1)
    reg = gm.StackRegularization(mesh, 3, l1, l1, of="members")
    reg += gm.StackRegularization(mesh, 3, l1, l1)
    problem = simpeg.inverse_problem.BaseInvProblem(
        misfits[0] + misfits[1] + misfits[2], reg, gm.ReweightedGaussNewton()
    )
    found = simpeg.inversion.BaseInversion(problem, [gm.IRLS(verbose=False)]).run(np.zeros(90))
    assert abs(np.diff(found.reshape(3, 30) - truth, axis=0)).sum() < 0.25 * 6


@pytest.mark.parametrize(
    ("members", "keywords", "message"),
    [
        (1, {}, "two members"),
        ([0, 2, 1], {}, "in order"),
        ([0, np.nan], {}, "finite"),
        (["a", "b"], {}, "a number"),
        (2, {"of": "sum"}, "of must be"),
        (2, {"units": "radian"}, "angles"),
        (2, {"mapping": maps.IdentityMap(MESH)}, "2 members of 12"),
        (2, {"reference_model": np.zeros(12)}, "24 values"),
    ],
)
def test_bad_arguments(members, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gm.StackRegularization(MESH, members, **keywords)
