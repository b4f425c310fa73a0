import pickle

import numpy as np
import pytest
import pywt
from discretize import TensorMesh, TreeMesh
from simpeg import directives, maps, optimization
from simpeg.data import Data
from simpeg.data_misfit import L2DataMisfit
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.regularization import WeightedLeastSquares
from small_problems import Iterates, blurred, run

import gmeasures as gm

pytestmark = pytest.mark.filterwarnings("ignore:.*splu", "error:The inversion did not converge")
BLOCK = blurred(n_data=60, background=-4.6)
LINE = blurred(TensorMesh([32]), n_data=30, width=0.06)


def invert(listed, problem=BLOCK, opt=None, reg=None, misfit=L2DataMisfit):
    reg = WeightedLeastSquares(problem.mesh) if reg is None else reg
    start = np.full(problem.true.size, problem.true.min())
    return run(misfit(**problem.parts()), reg, opt or gm.ReweightedGaussNewton(), start, listed)


def used(model, mesh=BLOCK.mesh):
    """The share of the coefficients that are not zero."""
    return np.mean(np.abs(gm.WaveletTransform(mesh).forward(model)) > 1e-10)


def spread(anomaly):
    """The number of cells that the anomaly fills, in effect."""
    return np.abs(anomaly).sum() ** 2 / np.sum(anomaly**2)


@pytest.fixture(scope="module")
def smooth():
    return invert([gm.IRLS(target=60)])


@pytest.mark.parametrize(
    "make",
    [gm.ReweightedGaussNewton, optimization.InexactGaussNewton, optimization.GaussNewton, gm.LBFGS],
)
def test_alone_it_ends_thresholded_compact_and_at_the_target(make, smooth):
    threshold = gm.SoftThreshold(target=60)
    model = invert([threshold], opt=make())
    assert threshold.report.converged and np.array_equal(threshold.report.model, model)
    assert BLOCK.chi2(model) == pytest.approx(BLOCK.chi2(smooth), rel=0.03)
    assert used(model) < 0.2 and used(smooth) == 1
    assert spread(model + 4.6) < 0.8 * spread(smooth + 4.6)
    assert np.abs(model - BLOCK.true).sum() < 0.8 * np.abs(smooth - BLOCK.true).sum()
    assert np.median(model) == pytest.approx(-4.6, abs=0.03)


def test_by_default_it_ends_at_the_misfit_that_irls_chooses():
    model = invert([gm.SoftThreshold()])
    assert BLOCK.chi2(model) == pytest.approx(BLOCK.chi2(invert([gm.IRLS()])), rel=0.015)
    assert used(model) < 0.5


def test_its_place_beside_irls_does_not_matter():
    alone = invert([gm.SoftThreshold(target=40)], LINE)
    assert 30 * LINE.chi2(alone) == pytest.approx(40, rel=0.02) and used(alone, LINE.mesh) < 0.5
    for order in 1, -1:
        irls = gm.IRLS(target=40)
        assert np.array_equal(invert([irls, gm.SoftThreshold()][::order], LINE), alone)
        assert "thresholded" in irls.report.status


def test_undamped_iterations_are_algorithm_1_in_stages():
    threshold = gm.SoftThreshold(0.3, mu_factor=0.5, beta_factor=0.8, every=2, damping=0)
    iterates, reg = Iterates(), WeightedLeastSquares(LINE.mesh)
    invert([threshold, iterates], LINE, reg=reg)
    count = threshold.mus.size
    stages = np.arange(count) // 2
    betas = iterates.betas[-count - 1] * 0.8 ** (stages + 1)
    assert count > 4 and iterates.betas[-count:] == pytest.approx(betas)
    assert threshold.mus[:-1] == pytest.approx(0.3 * 0.5 ** stages[:-1])
    for model, beta, mu in zip(iterates.models[-count:], betas, threshold.mus, strict=True):
        hessian = LINE.G.T @ LINE.G + beta * reg.deriv2(model).toarray() / 2
        mean, *details = pywt.wavedec(np.linalg.solve(hessian, LINE.G.T @ LINE.dobs), "haar")
        expected = pywt.waverec([mean, *(pywt.threshold(c, mu / 2) for c in details)], "haar")
        assert model == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "opt",
    [
        gm.ReweightedGaussNewton(-4.6, -3.6),
        optimization.ProjectedGNCG(lower=-4.6, upper=-3.6, cg_rtol=1e-3, maxIter=40),
    ],
)
def test_no_iterate_leaves_the_bounds(opt):
    iterates = Iterates()
    model = invert([iterates, gm.SoftThreshold(target=60)], opt=opt)
    assert np.min(iterates.models) == -4.6 and np.max(iterates.models) <= -3.6
    assert BLOCK.chi2(model) == pytest.approx(1, rel=0.03) and used(model) < 0.4


def test_on_hubers_true_curvature():
    opt, reg = gm.ReweightedGaussNewton(curvature="newton"), gm.HuberRegularization(LINE.mesh, 0.1)
    model = invert([gm.SoftThreshold(target=30)], LINE, opt, reg)
    assert LINE.chi2(model) == pytest.approx(1, rel=0.03) and used(model, LINE.mesh) < 0.5


def test_on_huber_steps_with_outliers():
    problem, threshold = blurred(n_data=60), gm.SoftThreshold()
    problem.dobs[:4] += 100
    opt, reg = gm.ReweightedGaussNewton(), gm.HuberRegularization(problem.mesh)
    model = invert([threshold], problem, opt, reg, gm.HuberDataMisfit)
    assert np.flatnonzero(threshold.report.outliers).tolist() == [0, 1, 2, 3]
    fitted = threshold.report.history["chi2_inliers"][-threshold.mus.size - 1]
    assert threshold.report.chi2_inliers == pytest.approx(fitted, rel=0.1)
    assert used(model) < 0.2 and np.abs(model - problem.true).sum() < 0.75 * problem.true.sum()


def test_a_layered_reference_model_is_not_thresholded_away():
    problem, layers = blurred(TensorMesh([32]), n_data=30, width=0.06), np.arange(32) // 5 / 3
    problem.dobs += problem.G @ layers
    model = invert(
        [gm.SoftThreshold(target=30)],
        problem,
        reg=WeightedLeastSquares(
            problem.mesh, reference_model=layers, reference_model_in_smooth=True
        ),
    )
    assert model - layers == pytest.approx(invert([gm.SoftThreshold(target=30)], LINE), abs=0.02)


def test_data_that_the_reference_model_fits_need_no_structure():
    problem = blurred(TensorMesh([32]))
    problem.dobs = (problem.dobs - problem.G @ problem.true) / 2
    assert np.ptp(invert([gm.SoftThreshold()], problem)) < 0.01


def test_crosswell_dc_on_a_quadtree():
    mesh = TreeMesh([np.full(32, 2.5), np.full(16, 2.5)], "CN", diagonal_balance=True)
    mesh.refine_box([[-12, -22]], [[12, 0]], [-1])
    wells = np.array([(x, -z) for x in (-10, 10) for z in (2.5, 7.5, 12.5, 17.5)])
    sources = []
    for a, b in zip(*np.triu_indices(8, 1), strict=True):
        others = np.delete(wells, [a, b], axis=0)
        sources.append(
            dc.sources.Dipole([dc.receivers.Dipole(others[:-1], others[1:])], wells[a], wells[b])
        )
    simulation = gm.DCSimulation2D(mesh, survey=dc.Survey(sources), sigmaMap=maps.ExpMap(mesh))
    start = np.full(mesh.n_cells, np.log(0.01))
    d = simulation.dpred(start + 3 * (np.abs(mesh.cell_centers - [-2.5, -7.5]) < 2.5).all(axis=1))
    errors = 0.01 * (np.abs(d) + np.median(np.abs(d)))
    d = d + errors * np.random.default_rng(0).normal(size=d.size)
    misfit = L2DataMisfit(Data(simulation.survey, d, standard_deviation=errors), simulation)
    plain, sparse = (
        run(
            misfit,
            WeightedLeastSquares(mesh),
            gm.ReweightedGaussNewton(),
            start,
            [kind(target=140)],
        )
        for kind in (gm.IRLS, gm.SoftThreshold)
    )
    assert misfit(sparse) == pytest.approx(140, rel=0.03) and used(sparse, mesh) < 0.4
    peaks = [np.sum(m - start > np.max(m - start) / 2) for m in (plain, sparse)]
    assert peaks[1] < peaks[0]


@pytest.mark.parametrize("with_irls", [False, True])
def test_a_run_cut_short_says_so_and_resumes(tmp_path, with_irls):
    def listed():
        parts = [gm.SoftThreshold(mu_factor=0.8), gm.Checkpoint(tmp_path / "run.npz")]
        return parts + [gm.IRLS()] * with_irls

    first, reg = listed(), WeightedLeastSquares(LINE.mesh)
    with pytest.warns(UserWarning, match="did not converge"):
        invert(first, LINE, gm.ReweightedGaussNewton(maxIter=6), reg)
    assert first[0].mus.size and first[0].invProb.reg is reg
    whole = invert([gm.SoftThreshold(mu_factor=0.8)], LINE)
    assert invert(listed(), LINE) == pytest.approx(whole, abs=1e-8)


def test_a_target_out_of_reach_is_reported():
    with pytest.warns(UserWarning, match="cannot reach.*not thresholded"):
        invert([gm.SoftThreshold(target=1)], blurred(TensorMesh([8])))


def test_known_cells_need_a_stated_transform():
    free = np.arange(32) != 12
    inject = maps.InjectActiveCells(LINE.mesh, free, 1.0)

    def go(threshold):
        reg = gm.GeneralRegularization(LINE.mesh, mapping=inject)
        misfit = L2DataMisfit(**LINE.parts(inject))
        return run(misfit, reg, gm.ReweightedGaussNewton(), np.zeros(31), [threshold])

    with pytest.raises(ValueError, match="Pass wavelet=WaveletTransform"):
        go(gm.SoftThreshold())
    psi = gm.WaveletTransform(LINE.mesh, active_cells=free)
    assert np.mean(np.abs(psi.forward(go(gm.SoftThreshold(wavelet=psi)))) > 1e-10) < 0.6


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ([gm.SoftThreshold(), gm.IRLS(beta=1)], "cannot prescribe beta"),
        ([gm.IRLS(), gm.SoftThreshold(target=9)], "give the target to IRLS"),
        ([gm.SoftThreshold(), directives.BetaSchedule()], "Remove BetaSchedule"),
        ([gm.SoftThreshold(), gm.SoftThreshold()], "twice"),
    ],
)
def test_lists_that_cannot_work(listed, message):
    with pytest.raises(ValueError, match=message):
        invert(listed)


def test_arguments():
    assert pickle.loads(pickle.dumps(gm.SoftThreshold(0.2))).mu == 0.2
    for name, value in {
        "mu": 0,
        "mu_factor": 1,
        "beta_factor": 2,
        "every": 0,
        "damping": -1,
    }.items():
        with pytest.raises(ValueError, match=name):
            gm.SoftThreshold(**{name: value})
