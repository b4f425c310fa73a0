"""The data's say on the ground and on interfaces, in whole runs on a small linear problem."""

import shutil
from functools import cache

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.directives import InversionDirective
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.simulation import LinearSimulation

import gmeasures as gm

MESH, FINE = TensorMesh([24, 18]), TensorMesh([72, 54])
TRUTHS = {
    "body": lambda x, z: 1.0 * (np.hypot((x - 0.45) / 0.27, (z - 0.5) / 0.2) < 1),
    "layer": lambda x, z: 1.0 * (z < 0.7 - 0.35 * x),
    "waves": lambda x, z: 0.4 * np.sin(6 * x + 3 * z) + 0.4 * np.cos(7 * z - 4 * x),
    "swell": lambda x, z: np.sin(6 * x + 3 * z) + np.cos(7 * z - 4 * x),
}
TRUTHS["uneven layer"] = lambda x, z: TRUTHS["layer"](x, z) + 0.3 * TRUTHS["swell"](x, z)
TRUE_LINE, WRONG_LINE = [[0, 0.7], [1, 0.35]], [[0, 0.15], [1, 0.2]]


@cache
def problem(name):
    """Blurred averages of a truth that follows no cell."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 1, (250, 1, 2))
    G = np.exp(-np.sum((places - FINE.cell_centers) ** 2, axis=2) / 0.015) / 9
    observed = G @ TRUTHS[name](*FINE.cell_centers.T) + rng.normal(0, 0.2, len(G))
    coarse = G.reshape(-1, 18, 3, 24, 3).sum(axis=(2, 4)).reshape(len(G), -1)
    simulation = LinearSimulation(G=coarse, model_map=maps.IdentityMap(MESH))
    return simulation, Data(simulation.survey, dobs=observed, standard_deviation=0.2)


def invert(name, **options):
    return gm.invert(*problem(name), MESH, np.zeros(MESH.n_cells), verbose=False, **options)


@cache
def by_default(name):
    return invert(name)


def error(name, result):
    return abs(result.model - TRUTHS[name](*MESH.cell_centers.T)).mean()


@pytest.mark.parametrize(
    ("name", "ground"), [("body", "sharp"), ("waves", "graded"), ("uneven layer", "mixed")]
)
def test_the_ground_is_named_and_found_better_than_by_either_fixed_measure(name, ground):
    result = by_default(name)
    blocky, smooth = (invert(name, smoothness=measure) for measure in (gm.Ekblom(1), gm.L2()))
    assert result.converged and result.ground == ground
    assert blocky.ground == smooth.ground == "undecided"
    assert error(name, result) < 0.9 * min(error(name, blocky), error(name, smooth))


def test_the_name_is_stored_and_is_found_under_any_rule_for_beta(tmp_path):
    by_default("waves").save(tmp_path / "result")
    assert gm.Result.load(tmp_path / "result").ground == "graded"
    assert invert("body", target=gm.ChiFactor()).ground == "sharp"
    assert invert("body", beta=by_default("body").beta).ground == "sharp"


def test_a_fixed_beta_fits_graded_ground_about_as_well_as_under_l1():
    beta = by_default("swell").beta
    chosen, blocky = (invert("swell", beta=beta, smoothness=s) for s in (None, gm.Ekblom(1)))
    assert chosen.ground == "graded" and chosen.chi2 == pytest.approx(blocky.chi2, rel=0.3)


def test_a_far_reference_model_does_not_make_sharp_ground_look_graded():
    assert invert("layer", reference_model=-3.0).ground == "sharp"


def test_a_true_interface_sharpens_the_model_and_a_wrong_one_beside_it_is_ignored():
    result = invert("layer", interfaces=[WRONG_LINE, TRUE_LINE])
    assert result.converged and result.ignored_interfaces.tolist() == [0]
    assert error("layer", result) < 0.75 * error("layer", by_default("layer"))


def test_a_wrong_interface_changes_nothing():
    result = invert("waves", interfaces=[TRUE_LINE])
    assert result.ignored_interfaces.tolist() == [0]
    assert result.model == pytest.approx(by_default("waves").model, abs=0.03)


def test_an_interface_lets_a_smooth_model_jump():
    smooth = {"smoothness": gm.L2(), "alpha_s": 0}
    plain, cut = invert("layer", **smooth), invert("layer", interfaces=[TRUE_LINE], **smooth)
    assert error("layer", cut) < 0.5 * error("layer", plain)


def test_a_script_gets_the_same_choice_and_its_regularization_back_as_it_was():
    simulation, data = problem("waves")
    start, probe = np.zeros(MESH.n_cells), TRUTHS["layer"](*MESH.cell_centers.T)
    reg = gm.GeneralRegularization(
        MESH, gm.Ekblom(1), "auto", reference_model=start, interfaces=[TRUE_LINE]
    )
    misfit, before = gm.GeneralDataMisfit(data, simulation, gm.Hampel()), reg(probe)
    irls = gm.IRLS(verbose=False)
    BaseInversion(BaseInvProblem(misfit, reg, gm.ReweightedGaussNewton()), [irls]).run(start)
    assert irls.report.ground == "graded" and reg(probe) == before


def test_a_run_resumes_from_any_step_with_what_it_had_found(tmp_path):
    class Keep(InversionDirective):
        def endIter(self):
            shutil.copy(tmp_path / "run", tmp_path / f"step{self.opt.iter}")

    options = {"interfaces": [WRONG_LINE, TRUE_LINE]}
    whole = invert("layer", directives=[gm.Checkpoint(tmp_path / "run"), Keep()], **options)
    for path in sorted(tmp_path.glob("step*"))[-2:]:
        resumed = invert("layer", directives=[gm.Checkpoint(path)], **options)
        assert resumed.model == pytest.approx(whole.model, abs=1e-6)
        assert resumed.ground == whole.ground and resumed.ignored_interfaces.tolist() == [0]


def test_a_concave_measure_of_curvature_holds_a_step_beside_a_ramp():
    mesh = TensorMesh([80])
    x = mesh.cell_centers
    truth, G = 2 * x + (x > 0.5), np.exp(-(((x[:, None] - x) / 0.04) ** 2))
    simulation = LinearSimulation(G=G, model_map=maps.IdentityMap(mesh))
    observed = G @ truth + np.random.default_rng(0).normal(0, 0.1, 80)
    data = Data(simulation.survey, dobs=observed, standard_deviation=0.1)

    def miss(**options):
        result = gm.invert(simulation, data, mesh, 0 * x, alpha_s=0, verbose=False, **options)
        return abs(result.model - truth).mean()

    both = miss(smoothness=gm.Ekblom(1), curvature=gm.Ekblom(0.2), curvature_length=0.03)
    assert both < 0.5 * min(miss(smoothness=gm.Ekblom(1)), miss(smoothness=gm.L2()))
