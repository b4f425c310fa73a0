import pickle
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from dc_surveys import array, half_space, line, survey, two_layers, voltages
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from pymatsolver import SolverLU
from scipy.special import k0
from simpeg import data_misfit, inverse_problem, inversion, maps, optimization, regularization
from simpeg.electromagnetics.static import resistivity as dc

from gmeasures import DCSimulation2D, DCSimulation3D
from gmeasures._banded import Layout
from gmeasures.simulations.dc.dissection import Dissection
from gmeasures.simulations.dc.wavenumbers import fit_wavenumbers

pytestmark = pytest.mark.filterwarnings("ignore:splu", "ignore:Unused keyword", "ignore:.*SolverLU")

NAMES = ["wenner", "dipole-dipole", "pole-dipole", "dipole-pole", "pole-pole"]
MIXED = np.vstack([array(name, 6) for name in NAMES])
DIPOLES = MIXED[(MIXED >= 0).all(axis=1)]
POINTS = np.array([[-2.5, 0], [-1.6, 0], [-0.5, -1.3], [0.5, 0], [1.4, -0.6], [2.5, 0]])


def padded(size, core, padding, dim=2):
    across = [(size, padding, -1.4), (size, core), (size, padding, 1.4)]
    down = [(size, padding, -1.4), (size, core // 4)]
    return TensorMesh([across] * (dim - 1) + [down], "C" * (dim - 1) + "N")


def embed(points, dim):
    return points if dim == 2 else np.insert(points, 1, 0.3 * np.cos(points[:, 0]), axis=1)


def small(kind, dim, **kwargs):
    points, mesh = embed(POINTS, dim), padded(1.0, 6, 2, dim)
    if kind == "tree":
        mesh = TreeMesh([[(1, 8)]] * dim, "C" * (dim - 1) + "N", diagonal_balance=True)
        mesh.refine_points(points, -1, 0)
    if kind == "curvilinear":
        nodes = [x.reshape(mesh.shape_nodes, order="F") for x in mesh.nodes.T]
        mesh = CurvilinearMesh([*nodes[:-1], nodes[-1] + 0.2 * (1 + np.sin(nodes[0]))])
    if not {"sigma", "rho", "sigmaMap", "rhoMap"} & kwargs.keys():
        kwargs["rhoMap" if dim == 2 else "sigmaMap"] = maps.ExpMap(nP=mesh.n_cells)
    return (DCSimulation2D if dim == 2 else DCSimulation3D)(
        mesh,
        survey(points, DIPOLES if "bc_type" in kwargs else MIXED),
        formulation="nodal" if kind in ("nodal", "curvilinear") else "cell_centered",
        **kwargs,
    )


def check_sensitivities(simulation, n):
    rng = np.random.default_rng(0)
    m, v, w = rng.normal(size=n), rng.normal(size=n), rng.normal(size=simulation.survey.nD)
    f = simulation.fields(m)
    difference = (simulation.dpred(m + 1e-4 * v) - simulation.dpred(m - 1e-4 * v)) / 2e-4
    J, Jv, Jtw = simulation.getJ(m), simulation.Jvec(m, v, f), simulation.Jtvec(m, w, f)
    np.testing.assert_allclose(Jv, difference, atol=1e-6 * abs(Jv).max())
    assert w @ Jv == pytest.approx(v @ Jtw, rel=1e-9)
    np.testing.assert_allclose(J @ v, Jv, atol=1e-10 * abs(Jv).max())
    np.testing.assert_allclose(w @ J, Jtw, atol=1e-10 * abs(Jtw).max())
    np.testing.assert_allclose(simulation.getJtJdiag(m, sp.diags_array(w)), w**2 @ J**2)


@pytest.mark.parametrize("kind", ["tensor", "tree", "nodal", "curvilinear"])
@pytest.mark.parametrize(("dim", "options"), [(2, {}), (3, {}), (3, {"bc_type": "Neumann"})])
def test_sensitivities(kind, dim, options):
    simulation = small(kind, dim, **options)
    check_sensitivities(simulation, simulation.mesh.n_cells)


@pytest.mark.parametrize("kind", ["tensor", "nodal"])
def test_sensitivities_through_maps(kind):
    mesh = padded(1.0, 6, 2)
    active = mesh.cell_centers[:, 0] < 2
    dense = np.random.default_rng(1).normal(size=(mesh.n_cells, 3)) / 3
    for inner in (
        maps.InjectActiveCells(mesh, active, 0.5),
        maps.SurjectVertical1D(mesh),
        maps.LinearMap(dense),
    ):
        check_sensitivities(small(kind, 2, sigmaMap=maps.ExpMap(mesh) * inner), inner.nP)


@pytest.mark.parametrize("level", [-40.0, 40.0])
def test_single_precision_at_any_scale(level):
    single, double = small("nodal", 2, sensitivity_dtype=np.float32), small("nodal", 2)
    m = level + np.random.default_rng(0).normal(size=double.mesh.n_cells)
    J = double.getJ(m)
    np.testing.assert_array_equal(single.dpred(m), double.dpred(m))
    np.testing.assert_allclose(single.getJ(m), J, atol=1e-5 * abs(J).max())
    assert single.getJ(m).dtype == np.float32


def test_sensitivities_where_each_of_many_electrodes_has_a_few_partners():
    points, mesh = line(np.arange(75) - 37.0), padded(1.0, 78, 3)
    firsts = np.random.default_rng(0).integers(0, 60, 40)
    quadrupoles = np.vstack([firsts[:, None] + [0, 15, 4, 9], [74, 0, 30, 40]])
    simulation = DCSimulation2D(mesh, survey(points, quadrupoles), rhoMap=maps.ExpMap(mesh))
    check_sensitivities(simulation, mesh.n_cells)


def test_a_long_line_in_single_precision_multiplies_no_subnormal_numbers():
    points, mesh = line(np.arange(30) - 14.5), padded(0.5, 64, 6)
    parts = {"rhoMap": maps.ExpMap(mesh), "formulation": "nodal"}
    single, double = (
        DCSimulation2D(mesh, survey(points, array("wenner", 30)), sensitivity_dtype=kind, **parts)
        for kind in (np.float32, np.float64)
    )
    m = np.random.default_rng(0).normal(size=mesh.n_cells)
    potentials = single.fields(m)._greens
    assert abs(potentials[potentials != 0]).min() ** 2 > np.finfo(np.float32).tiny
    J = double.getJ(m)
    assert np.all(abs(single.getJ(m) - J) < 1e-4 * abs(J).max(axis=1, keepdims=True))


@pytest.mark.parametrize("kind", ["tensor", "tree"])
def test_finite_volumes_on_two_layers(kind):
    points, mesh = line(np.arange(6) - 2.5), padded(0.1, 80, 16)
    if kind == "tree":
        mesh = TreeMesh([[(0.05, 4096)], [(0.05, 2048)]], "CN", diagonal_balance=True)
        mesh.refine_bounding_box([[-3, -0.5], [3, 0]], -2, 8, finalize=False)
        mesh.refine_points(points, -1, 8)
    rho = np.where(mesh.cell_centers[:, 1] > -1.6, 100.0, 20.0)
    data = DCSimulation2D(mesh, survey(points, MIXED), rho=rho).dpred()
    np.testing.assert_allclose(data, voltages(two_layers(100, 20, 1.6), points, MIXED), rtol=0.02)


@pytest.mark.parametrize("data_type", ["volt", "apparent_resistivity"])
@pytest.mark.parametrize(("dim", "bc_type"), [(2, "Robin"), (3, "Robin"), (3, "Neumann")])
def test_agrees_with_simpeg(dim, bc_type, data_type):
    mesh = padded(0.25, 24, 12) if dim == 2 else padded(1.0, 8, 4, 3)
    sigma = np.exp(np.sin(mesh.cell_centers[:, 0] + mesh.cell_centers[:, -1]).clip(0))
    sigma[np.linalg.norm(mesh.cell_centers, axis=1) > 4] = 1.0
    # SimPEG moves each source to the nearest cell centre.
    points = mesh.cell_centers[mesh.closest_points_index(embed(POINTS - [0.01, 0.01], dim))]
    ours, theirs = (survey(points, DIPOLES, data_type) for _ in range(2))
    theirs.set_geometric_factor()
    if dim == 2:
        data = DCSimulation2D(mesh, ours, sigma=sigma).dpred()
        peer = dc.Simulation2DCellCentered(mesh, survey=theirs, sigma=sigma, solver=SolverLU)
    else:
        data = DCSimulation3D(mesh, ours, sigma=sigma, bc_type=bc_type).dpred()
        peer = dc.Simulation3DCellCentered(
            mesh, survey=theirs, sigma=sigma, bc_type=bc_type, solver=SolverLU
        )
    np.testing.assert_allclose(data, peer.dpred(), rtol=1e-6 if bc_type == "Neumann" else 0.01)


def test_currents_and_multipoles_superpose():
    simulation = small("nodal", 2, rho=3.0)
    poles = np.array([[0, -1, 4, 5], [1, -1, 4, 5], [2, -1, 4, 5]])
    simulation.survey = survey(POINTS, poles)
    each = simulation.dpred()
    receivers = [dc.receivers.Dipole(POINTS[[4]], POINTS[[5]])]
    simulation.survey = dc.Survey(
        [
            dc.sources.Multipole(receivers, POINTS[:3], current=[2.0, -0.5, -1.5]),
            dc.sources.Dipole(receivers, POINTS[0], POINTS[1], current=4.0),
        ]
    )
    np.testing.assert_allclose(simulation.dpred(), [[2, -0.5, -1.5], [4, -4, 0]] @ each, rtol=1e-9)


def test_air_cells_above_the_ground():
    ground = padded(0.2, 40, 12)
    mesh = TensorMesh([ground.h[0], np.r_[ground.h[1], 0.2, 0.2]], ground.origin)
    sigma = np.where(mesh.cell_centers[:, 1] < 0, 1.0, 1e-8)
    data = DCSimulation2D(mesh, survey(POINTS, DIPOLES), sigma=sigma).dpred()
    np.testing.assert_allclose(data, voltages(half_space, POINTS, DIPOLES), rtol=0.03)


def test_products_for_every_quadrupole_of_a_grid():
    mesh = TensorMesh([16, 16, 16], "CCN")
    x = np.linspace(-0.35, 0.35, 5)
    points = np.array([[a, b, 0] for a in x for b in x])
    pairs = np.array(list(combinations(range(25), 2)))
    rows = np.c_[np.repeat(pairs, 300, axis=0), np.tile(pairs, (300, 1))]
    rows = rows[(rows[:, :2, None] != rows[:, None, 2:]).all(axis=(1, 2))]
    simulation = DCSimulation3D(
        mesh, survey(points, rows), sigmaMap=maps.ExpMap(mesh), bc_type="Neumann"
    )
    m = np.random.default_rng(0).normal(size=mesh.n_cells)
    data = simulation.dpred(m)
    assert data.shape == (75_900,)
    # Scaling every conductivity scales every voltage inversely.
    np.testing.assert_allclose(simulation.Jvec(m, np.ones_like(m)), -data, atol=1e-9)
    assert simulation.Jtvec(m, data).sum() == pytest.approx(-data @ data)


def test_nothing_is_stale():
    simulation = small("tensor", 2)
    m = np.ones(simulation.mesh.n_cells)
    data, J = simulation.dpred(m), simulation.getJ(m)
    simulation.dpred(m)[:] = simulation.getJ(m)[:] = 0
    np.testing.assert_array_equal(simulation.dpred(m), data)
    m += 1e-7
    np.testing.assert_allclose(simulation.dpred(m) - data, 1e-7 * data, rtol=1e-4)
    np.testing.assert_allclose(simulation.getJ(m) - J, 1e-7 * J, atol=1e-11 * abs(J).max())

    simulation.rhoMap = maps.IdentityMap(simulation.mesh)
    np.testing.assert_allclose(simulation.dpred(2 * m), 2 * data / np.e, rtol=1e-6)
    simulation.formulation = "nodal"
    np.testing.assert_allclose(simulation.dpred(m), small("nodal", 2, rho=m).dpred())
    first = simulation.dpred(m)[0]
    simulation.survey.source_list[0].current = [2.0, -2.0]
    simulation.survey = simulation.survey
    assert simulation.dpred(m)[0] == pytest.approx(2 * first)


@pytest.mark.parametrize("kind", ["tensor", "tree", "nodal"])
@pytest.mark.parametrize("bad", [np.nan, 1e4, -1e4])
def test_an_unsolvable_model_gives_nan(kind, bad):
    simulation = small(kind, 2)
    m = np.zeros(simulation.mesh.n_cells)
    good = simulation.dpred(m)
    spoiled = np.r_[m[1:], bad]
    assert np.isnan(simulation.dpred(spoiled)).all()
    assert np.isnan(simulation.getJ(spoiled)).all()
    assert np.isnan(simulation.Jvec(spoiled, m)).all()
    assert np.isnan(simulation.Jtvec(spoiled, good)).all()
    wild = 200 * np.random.default_rng(0).normal(size=m.size)
    assert not np.isinf(simulation.dpred(wild)).any()
    np.testing.assert_array_equal(simulation.dpred(m), good)


@pytest.mark.parametrize(("kind", "dim"), [("tree", 2), ("curvilinear", 2), ("tensor", 3)])
def test_pickles(kind, dim):
    simulation = small(kind, dim)
    m = np.linspace(0, 1, simulation.mesh.n_cells)
    J = simulation.getJ(m)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(simulation)).getJ(m), J, atol=1e-12)


def test_another_solver_gives_the_same():
    np.testing.assert_allclose(
        small("nodal", 2, rho=2, solver=SolverLU).dpred(), small("nodal", 2, rho=2).dpred()
    )


def test_in_a_stock_simpeg_inversion():
    simulation = small("nodal", 2)
    mesh = simulation.mesh
    data = simulation.make_synthetic_data(1.0 * (mesh.cell_centers[:, 0] > 0), relative_error=0.02)
    misfit = data_misfit.L2DataMisfit(data, simulation)
    problem = inverse_problem.BaseInvProblem(
        misfit,
        regularization.WeightedLeastSquares(mesh),
        optimization.InexactGaussNewton(maxIter=5),
    )
    start = np.zeros(mesh.n_cells)
    assert misfit(inversion.BaseInversion(problem).run(start)) < 1e-2 * misfit(start)


@pytest.mark.parametrize("far", [1, 3, 30, 300, 1e4])
@pytest.mark.parametrize("near", [1e-3, 50.0])
def test_wavenumbers_invert_the_transform(near, far):
    r = near * np.geomspace(1, far, 50)[:, None]
    k, w = fit_wavenumbers(r, has_pole_pole=True)
    np.testing.assert_allclose(2 * r * k0(k * r) @ w, 1, rtol=6e-3)
    k, w = fit_wavenumbers(r, has_pole_pole=False)
    np.testing.assert_allclose(4 * r * (k0(k * r) - k0(2 * k * r)) @ w, 1, rtol=6e-3)


@pytest.mark.parametrize("seed", range(8))
def test_banded_cholesky(seed):
    rng = np.random.default_rng(seed)
    n = [1, 2, 17, 60, 150, 150, 200, 200][seed]
    i, j = np.indices((n, n))
    root = rng.normal(size=(n, n)) * (abs(i - j) < rng.integers(1, 2 + 4 * seed, size=(n, 1)))
    matrix, rhs = root @ root.T + np.eye(n), rng.normal(size=(n, 3))
    sparse = sp.csr_matrix(matrix)
    layout = Layout.of(sparse, np.arange(n))
    solver = layout.factorise(sparse.data)
    np.testing.assert_allclose(matrix @ solver.backward(solver.forward(1 * rhs)), rhs, atol=1e-10)
    np.testing.assert_allclose(matrix @ solver.solve(rhs[:, 0]), rhs[:, 0], atol=1e-10)
    assert layout.factorise(-sparse.data) is None


@pytest.mark.parametrize("seed", range(8))
def test_nested_dissection_solves_for_scattered_points_in_pieces_or_in_one(seed):
    rng = np.random.default_rng(seed)
    n, dim = [1, 100, 300, 900][seed % 4], 2 + seed // 4
    points = rng.random((n, dim)).round(1 + seed % 2)
    links = np.triu(np.linalg.norm(points[:, None] - points, axis=2) < rng.uniform(0.05, 0.3), 1)
    links = links * rng.lognormal(0, 2, links.shape)
    matrix = np.diag(0.1 + (links + links.T).sum(axis=1)) - links - links.T
    sparse, rhs = sp.csr_array(matrix), rng.normal(size=(n, 3)) * (rng.random((n, 1)) < 0.02)
    rhs[0] = 1
    solver = Dissection(sparse, points)
    np.testing.assert_allclose(matrix @ solver.solve(sparse.data, rhs), rhs, atol=1e-9)
    assert solver.solve(-sparse.data, rhs) is None


@pytest.mark.parametrize(("kind", "dim"), [("tree", 2), ("tree", 3), ("tensor", 3), ("nodal", 3)])
def test_nested_dissection_gives_what_simpegs_solver_does(kind, dim, monkeypatch):
    monkeypatch.setattr("gmeasures.simulations.dc.greens._WIDEST_BAND", 0)
    ours, theirs = small(kind, dim), small(kind, dim, solver=SolverLU)
    m = np.random.default_rng(0).normal(size=ours.mesh.n_cells)
    np.testing.assert_allclose(ours.dpred(m), theirs.dpred(m), rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("kind", ["tensor", "nodal"])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (survey(POINTS + [0, 3], MIXED), "outside the mesh"),
        (survey(POINTS + [100, 0], MIXED), "outside the mesh"),
        (survey(embed(POINTS, 3), MIXED), "3 coordinates"),
        (survey(POINTS * [1, np.nan], MIXED), "not finite"),
        (survey(POINTS, MIXED, "apparent_chargeability"), "data_type"),
        (survey(POINTS, np.array([[0, 1, 1, 2]]), "apparent_resistivity"), "geometric factor"),
        (dc.Survey([]), "no data"),
        (None, "no survey"),
    ],
)
def test_bad_surveys(kind, bad, message):
    simulation = small(kind, 2, rho=1)
    simulation.survey = bad
    with pytest.raises(ValueError, match=message):
        simulation.dpred()


def test_bad_arguments():
    mesh, poles = padded(1.0, 6, 2), survey(embed(POINTS, 3), MIXED)
    with pytest.raises(ValueError, match="3-D mesh"):
        DCSimulation3D(mesh)
    with pytest.raises(ValueError, match="formulation"):
        DCSimulation2D(mesh, formulation="edges")
    with pytest.raises(ValueError, match="sensitivity_dtype"):
        DCSimulation2D(mesh, sensitivity_dtype=int)
    with pytest.raises(TypeError, match="DC Survey"):
        DCSimulation2D(mesh, survey=[])
    with pytest.raises(ValueError, match="remote electrode"):
        DCSimulation3D(padded(1.0, 6, 2, 3), poles, rho=1, bc_type="Neumann").dpred()
    with pytest.raises(ValueError, match="one real value for each"):
        small("tensor", 2, rho=np.ones(3)).dpred()
    with pytest.raises(ValueError, match="need a model"):
        small("tensor", 2, rho=1).getJ(None)
    with pytest.raises(ValueError, match="no model"):
        small("tensor", 2).dpred()
    tree = small("tree", 2, rho=1)
    tree.formulation = "nodal"
    with pytest.raises(TypeError, match="cell_centered"):
        tree.dpred()


def test_no_solver_is_called_slow_when_none_was_chosen(recwarn):
    assert DCSimulation2D(padded(1.0, 6, 2), sigma=1.0).solver is None
    assert not recwarn.list
