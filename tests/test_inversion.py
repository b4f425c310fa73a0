from dataclasses import fields, replace

import discretize
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from simpeg import directives, maps
from small_problems import blurred, run

import gmeasures as gm


def arguments(shape=(12, 12), length=1.0, model=1.0, data=1.0):
    """The arguments of ``invert`` for one problem, in units scaled by the given factors."""
    problem = blurred(discretize.TensorMesh(list(shape)), n_data=70, width=0.09)
    problem.dobs[:4] += 25
    problem.G *= data / model
    problem.dobs *= data
    parts = problem.parts()
    parts["data"].standard_deviation = data
    mesh = discretize.TensorMesh([h * length for h in problem.mesh.h])
    return {**parts, "mesh": mesh, "starting_model": np.zeros(mesh.n_cells)}


@pytest.fixture(scope="module")
def result():
    return gm.invert(**arguments())


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("unit", ["length", "model", "data"])
def test_units_do_not_matter(result, unit, factor):
    scaled = gm.invert(**arguments(**{unit: factor}))
    model = scaled.model / (factor if unit == "model" else 1)
    assert_array_equal(scaled.history["solves"][:-1], result.history["solves"][:-1])
    # The concave measure of sharp ground lets rounding add a solve, or move a cell on an edge.
    assert np.linalg.norm(model - result.model) < 5e-3 * np.linalg.norm(result.model)


def test_the_call_is_the_ordinary_parts_and_changes_nothing(result):
    given = arguments()
    observed = given["data"].dobs.copy()
    dmis = gm.GeneralDataMisfit(given["data"], given["simulation"], gm.Hampel())
    reg = gm.GeneralRegularization(given["mesh"], gm.Ekblom(p=1), "auto")
    opt = gm.ReweightedGaussNewton()
    assert_array_equal(run(dmis, reg, opt, given["starting_model"], [gm.IRLS()]), result.model)
    assert_array_equal(gm.invert(**given).model, result.model)
    assert_array_equal(given["data"].dobs, observed)
    assert not given["starting_model"].any() and dmis.measure.automatic


def test_the_report(result):
    given = arguments()
    G, observed = given["simulation"].G, given["data"].dobs
    assert_allclose(result.predicted, G @ result.model)
    assert_allclose(result.residuals, result.predicted - observed)
    assert_allclose(result.coverage, np.linalg.norm(G, axis=0))
    assert_array_equal(np.flatnonzero(result.outliers), range(4))
    assert result.chi2 == pytest.approx(np.mean(result.residuals**2))
    assert result.chi2_inliers == pytest.approx(np.mean(result.residuals[4:] ** 2))
    assert result.history["chi2"][-1] == pytest.approx(result.chi2)
    assert not result.weights[:4].any() and result.weights[4:].min() > 0.3


def test_a_datum_of_infinite_uncertainty_counts_for_nothing():
    results = []
    for value in 0, 1e30:
        given = arguments()
        given["data"].dobs[9] = value
        given["data"].standard_deviation = np.where(np.arange(70) == 9, np.inf, 1)
        results.append(gm.invert(**given))
    assert_array_equal(results[0].model, results[1].model)
    assert results[1].data_set[9] == -1 and not results[1].outliers[9]


def test_sensitivity_weighting_is_simpegs():
    given, stated = arguments(), {"smallness": gm.L2(), "smoothness": gm.L2()}
    ours = gm.invert(**given, **stated, misfit=gm.L2(), beta=300, sensitivity_weighting=True)
    dmis = gm.GeneralDataMisfit(given["data"], given["simulation"], gm.L2())
    steps = [directives.UpdateSensitivityWeights(), gm.IRLS(beta=300)]
    reg, opt = gm.GeneralRegularization(given["mesh"]), gm.ReweightedGaussNewton()
    assert_allclose(ours.model, run(dmis, reg, opt, given["starting_model"], steps), atol=1e-6)


def test_active_cells_and_bounds():
    given, active = arguments(), np.arange(144) < 120
    given["simulation"].model_map = maps.InjectActiveCells(given["mesh"], active, 0.0)
    given |= {"starting_model": np.zeros(120), "smoothness": gm.Ekblom(p=1)}
    result = gm.invert(**given, active_cells=active, lower=0, upper=0.8, sensitivity_weighting=True)
    assert result.converged and result.model.min() >= 0 and result.model.max() == 0.8
    assert_array_equal(result.active_cells, active)


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"starting_model": np.zeros(5)}, ValueError, "starting_model has 5 values"),
        ({"starting_model": np.full(144, np.nan)}, ValueError, "starting_model is NaN"),
        ({"starting_model": "zero"}, TypeError, "starting_model must be an array"),
        ({"reference_model": np.zeros(5)}, ValueError, "reference_model"),
        ({"lower": np.zeros(5)}, ValueError, "lower"),
        ({"lower": 1, "upper": 0}, ValueError, "lower is above upper"),
        ({"misfit": "huber"}, TypeError, "misfit must be a measure"),
        ({"smoothness": gm.Huber}, TypeError, "smoothness must be a measure"),
        ({"alpha_s": -1}, ValueError, "alpha_s"),
        ({"beta": 0}, ValueError, "beta"),
        ({"max_iterations": 0}, ValueError, "max_iterations"),
        ({"mesh": None}, TypeError, "mesh must be"),
        ({"alpha_q": 1}, TypeError, "Unknown keyword 'alpha_q'"),
        ({"norms": [1, 1]}, TypeError, "Give measures"),
        ({"maxIter": 3}, TypeError, "max_iterations"),
        ({"directives": gm.AdaptiveStepLimit()}, TypeError, "must be a list"),
        ({"directives": [gm.IRLS()]}, ValueError, "two IRLS"),
    ],
)
def test_bad_arguments_are_named_before_any_simulation(change, error, message):
    given = arguments()
    given["simulation"].fields = None
    with pytest.raises(error, match=message):
        gm.invert(**given | change)


def tree(dim):
    mesh = discretize.TreeMesh([8] * dim, diagonal_balance=True)
    mesh.refine_points([[0.4] * dim], -1)
    return mesh


MESHES = {
    "1-D": lambda: discretize.TensorMesh([9], [2.0]),
    "2-D": lambda: discretize.TensorMesh([4, 5]),
    "3-D": lambda: discretize.TensorMesh([4, 5, 3]),
    "quadtree": lambda: tree(2),
    "octree": lambda: tree(3),
    "cylinder": lambda: discretize.CylindricalMesh([4, 1, 5]),
    "full cylinder": lambda: discretize.CylindricalMesh([4, 6, 5]),
}


@pytest.mark.parametrize("kind", MESHES)
def test_a_result_on_any_mesh_is_stored_whole_and_drawn(result, kind, tmp_path):
    mesh = MESHES[kind]()
    active = np.arange(mesh.n_cells) > 1
    result = replace(result, mesh=mesh, active_cells=active, model=np.arange(active.sum()) ** 2.0)
    result.save(tmp_path / "result.npz")
    loaded = gm.Result.load(tmp_path / "result.npz")
    assert type(loaded.mesh) is type(mesh)
    assert_array_equal(loaded.mesh.cell_centers, mesh.cell_centers)
    for name in {field.name for field in fields(result)} - {"mesh"}:
        assert_equal(getattr(loaded, name), getattr(result, name))
    figure = loaded.plot("Density (g/cc)")
    assert "Density (g/cc)" in [ax.get_ylabel() for ax in figure.axes]
    plt.close(figure)


def test_a_stored_result_is_not_overwritten_unless_asked(result, tmp_path):
    path = tmp_path / "result"
    result.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        replace(result, beta=5.0).save(path)
    assert gm.Result.load(path).beta == result.beta
    replace(result, beta=5.0).save(path, overwrite=True)
    assert gm.Result.load(path).beta == 5


def test_a_file_cannot_name_code_to_run(result, tmp_path):
    result.save(tmp_path / "result.npz")
    content = dict(np.load(tmp_path / "result.npz"))
    content["mesh"] = '{"__module__": "os", "__class__": "system", "command": "true"}'
    np.savez(tmp_path / "other.npz", **content)
    with pytest.raises(ValueError, match="damaged"):
        gm.Result.load(tmp_path / "other.npz")


def test_only_a_traced_l_curve_is_drawn(result):
    with pytest.raises(ValueError, match="LCurve"):
        result.plot_l_curve()
