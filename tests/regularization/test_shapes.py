"""Curvature, dip and interfaces, against values that can be worked out on paper."""

import pickle

import discretize
import numpy as np
import pytest

import gmeasures as gm
from gmeasures.regularization.interfaces import Interfaces

L1 = gm.Ekblom(p=1, epsilon=1e-12)
RNG = np.random.default_rng(0)


def uneven(dim):
    return discretize.TensorMesh([np.geomspace(0.5, 2, 8 - axis) for axis in range(dim)])


def tree(dim):
    mesh = discretize.TreeMesh([np.full(16, 0.5)] * dim, diagonal_balance=True)
    mesh.refine(2, finalize=False)
    mesh.refine_ball([3.0] * dim, 1.2, 4 if dim == 2 else 3)
    return mesh


def bending(mesh, measure=L1, **keywords):
    alphas = {f"alpha_{axis}": 0 for axis in "sxyz"}
    keywords = alphas | {"curvature_length": 1, "alpha_curvature": 1} | keywords
    return gm.GeneralRegularization(mesh, curvature=measure, **keywords)


def variation(mesh, **keywords):
    alphas = {f"alpha_{axis}": 1 for axis in "xyz"}
    return gm.GeneralRegularization(mesh, smoothness=L1, alpha_s=0, **alphas | keywords)


def points(mesh):
    return mesh.cell_centers.reshape(mesh.n_cells, -1)


@pytest.mark.parametrize("mesh", [uneven(1), uneven(2), uneven(3), tree(2), tree(3)])
def test_a_ramp_has_no_curvature_even_under_topography(mesh):
    active = points(mesh).sum(axis=1) < np.quantile(points(mesh).sum(axis=1), 0.8)
    reg, cells = bending(mesh, active_cells=active), points(mesh)[active]
    assert reg(cells @ [1.0, -2, 3][: mesh.dim] + 5) < 1e-7 * reg((cells**2).sum(axis=1))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_curvature_is_the_length_times_the_norm_of_the_hessian(dim):
    mesh, hessian = uneven(dim), RNG.normal(size=(dim, dim))
    hessian, cells = hessian + hessian.T, points(mesh)
    inner = ((cells > cells.min(axis=0)) & (cells < cells.max(axis=0))).all(axis=1)
    reg = bending(mesh, curvature_length=3, weights={"inner": 1.0 * inner})
    expected = 3 * np.linalg.norm(hessian) * mesh.cell_volumes[inner].sum()
    assert reg(np.einsum("ca,ab,cb->c", cells, hessian, cells) / 2) == pytest.approx(expected)


def test_a_cylinder_has_curvature_along_its_radius_and_height():
    mesh = discretize.CylindricalMesh([np.ones(6), 1, np.ones(5)])
    r, _, z = mesh.cell_centers.T
    assert bending(mesh)(2 * r - z) < 1e-7
    assert bending(mesh)(z**2) == pytest.approx(2 * np.pi * 6**2 * 3)


@pytest.mark.parametrize("dip", [0, 15, 30, 45, 70, 90])
def test_a_boundary_costs_nearly_the_same_at_any_dip(dip):
    mesh, fine = discretize.TensorMesh([40, 40], "CC"), discretize.TensorMesh([320, 320], "CC")
    normal = [np.sin(np.radians(dip)), np.cos(np.radians(dip))]
    step = discretize.utils.volume_average(fine, mesh, 1.0 * (fine.cell_centers @ normal > 0.004))
    disc = 1.0 * (np.linalg.norm(mesh.cell_centers, axis=1) < 0.45)
    reg = gm.GeneralRegularization(
        mesh, smoothness=L1, gradient_type="total", alpha_s=0, alpha_x=1, alpha_y=1
    )
    reg.set_weights(disc=disc)
    assert 0.99 < reg(step) / 0.9 < 1.12  # the components would give up to 1.41


@pytest.mark.parametrize(
    ("attitude", "normal"),
    [
        ({"dip": 30}, [0.5, 0.75**0.5]),  # descends towards +x
        ({"dip": -30}, [-0.5, 0.75**0.5]),
        ({"dip": 30}, [0.5, 0, 0.75**0.5]),
        ({"dip": 30, "strike": 90}, [0, -0.5, 0.75**0.5]),  # strikes east, so dips south
    ],
)
def test_layers_of_the_given_attitude_pay_only_the_last_alpha(attitude, normal):
    mesh = uneven(len(normal))
    reg = variation(mesh, **attitude, **{"alpha_" + "xyz"[mesh.dim - 1]: 0.04})
    volume = mesh.cell_volumes.sum()
    assert reg(mesh.cell_centers @ normal) == pytest.approx(0.2 * volume)
    along = np.linalg.svd([normal])[2][1]
    assert reg(mesh.cell_centers @ along) == pytest.approx(volume)


def test_each_cell_has_its_own_dip_and_a_dip_alone_prefers_its_layers():
    mesh = discretize.TensorMesh([20, 20], "CC")
    x, z = mesh.cell_centers.T
    fold, dips = z + x**2, np.degrees(np.arctan(2 * x))
    right, wrong = (gm.GeneralRegularization(mesh, alpha_s=0, dip=d)(fold) for d in (dips, -dips))
    assert right == pytest.approx((0.3 * 0.05) ** 2 * (1 + 4 / 12), rel=0.03)
    assert wrong > 5 * right


LINE = [[-1, 6.1], [4, 3.3], [11, 2.2]]
PLANE = [[x, y, 1 + 0.3 * x + 0.1 * y] for x in (-1, 12) for y in (-1, 12)]
WALL = [[3.1, y, z] for y in (-1, 12) for z in (-1, 12)]


@pytest.mark.parametrize("keywords", [{}, {"gradient_type": "total"}, {"curvature": L1}])
@pytest.mark.parametrize(
    ("mesh", "interface", "side"),
    [
        (uneven(1), 3.0, lambda x: x > 3),
        (uneven(2), LINE, lambda x, z: z > np.interp(x, *np.transpose(LINE))),
        (tree(2), [[-1, 3.1], [9, 3.1]], lambda x, z: z > 3.1),
        (uneven(3), PLANE, lambda x, y, z: z > 1 + 0.3 * x + 0.1 * y),
        (uneven(3), WALL, lambda x, y, z: x > 3.1),
    ],
)
def test_a_jump_is_free_at_an_interface_and_nowhere_else(mesh, interface, side, keywords):
    plain, cut = variation(mesh, **keywords), variation(mesh, interfaces=[interface], **keywords)
    step, other = (1.0 * side(*(points(mesh) + shift).T) for shift in (0, 1.7))
    assert cut(step) < 1e-3 * plain(step)
    assert cut(other) > 0.5 * plain(other)
    assert variation(mesh, interfaces=interface, **keywords)(other) == cut(other)


@pytest.mark.parametrize(
    ("widths", "interface", "move"),
    [
        ([0.5], 2.1, [0.5]),
        ([1, 0.5], [[-1, 2.1], [11, 2.1]], [0, 0.5]),
        ([1, 1], [[-1, -0.9], [11, 11.1]], [0.5, 0.5]),
        ([2, 1, 0.5], WALL, [2, 0, 0]),
    ],
)
def test_an_interface_is_moved_across_itself_by_one_row_of_cells(widths, interface, move):
    mesh = variation(discretize.TensorMesh([np.full(8, h) for h in widths])).regularization_mesh
    first, second = Interfaces([interface] * 2, mesh).one_cell(mesh, 1)
    assert not first.any() and abs(second) == pytest.approx(move)


def test_an_interface_ends_where_its_polyline_does_and_may_pass_through_centres():
    mesh = discretize.TensorMesh([np.ones(10), np.ones(6)])
    reg = variation(mesh, interfaces=[[[0, 2.5], [4, 2.5]]])
    costs = [reg(1.0 * (mesh.cell_centers[:, 1] > z)) for z in (2, 3)]
    assert sorted(costs) == pytest.approx([6, 10], abs=1e-3)


@pytest.mark.parametrize("mesh", [uneven(2), tree(2)])
def test_all_together_have_the_right_gradient_and_can_be_pickled(mesh):
    soft = gm.Ekblom(p=1, epsilon=0.3)
    reg = gm.GeneralRegularization(mesh, None, soft, curvature=soft, dip=20, interfaces=[LINE])
    m, v = RNG.normal(size=(2, mesh.n_cells))
    assert reg.deriv(m) @ v == pytest.approx((reg(m + 1e-6 * v) - reg(m - 1e-6 * v)) / 2e-6, 1e-5)
    assert reg.deriv2(m, m) == pytest.approx(reg.deriv(m))
    assert pickle.loads(pickle.dumps(reg))(m) == reg(m)


def test_angles_that_wrap_have_no_curvature():
    mesh = discretize.TensorMesh([np.ones(20)])
    reg = bending(mesh)
    reg.units = "radian"
    assert reg(np.angle(np.exp(0.7j * mesh.cell_centers))) < 1e-7


def test_auto_is_total_variation_until_a_directive_asks_the_data():
    mesh, m = uneven(2), RNG.normal(size=56)
    stated = gm.GeneralRegularization(mesh, None, gm.Ekblom(p=1), gradient_type="total")
    assert gm.GeneralRegularization(mesh, smoothness="auto")(m) == stated(m)


@pytest.mark.parametrize(
    ("dim", "keywords", "words"),
    [
        (1, {"dip": 10}, "two or three dimensions"),
        (2, {"dip": 10, "strike": 5}, "3-D mesh"),
        (3, {"strike": 5}, "needs a dip"),
        (2, {"dip": 100}, "between -90 and 90"),
        (2, {"dip": [1, 2]}, "dip"),
        (2, {"dip": 10, "gradient_type": "components"}, "Leave gradient_type out"),
        (2, {"curvature_length": 3}, "need a measure"),
        (2, {"curvature": L1, "alpha_curvature": -1}, "not negative"),
        (2, {"interfaces": [[[0, -5], [9, -5]]]}, r"interfaces\[0\] passes between no two"),
        (2, {"interfaces": [[[0, 1, 2], [9, 1, 2]]]}, "polyline"),
        (2, {"interfaces": [[[0, np.nan], [9, 1]]]}, "finite"),
        (2, {"interfaces": 3.0}, "polyline"),
        (3, {"interfaces": [[[0, 0, 0], [1, 0, 0], [2, 0, 0]]]}, "not in one line"),
    ],
)
def test_bad_input_is_named(dim, keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        gm.GeneralRegularization(uneven(dim), **keywords)
