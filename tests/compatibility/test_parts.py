"""Our classes among SimPEG's optimizers, directives and objectives.

Each row of the compatibility table in docs/simpeg.md is one entry of ``CASES``.
"""

import pickle
import re
import warnings
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import directives as sd
from simpeg import optimization as so
from simpeg.data_misfit import L2DataMisfit
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.regularization import Sparse, WeightedLeastSquares
from small_problems import Iterates, blurred, run

import gmeasures as gm

CLEAN = blurred(TensorMesh([40]), n_data=60, width=0.04, gain=40.0)
BAD = np.isin(np.arange(60), [5, 23, 41, 52])
DIRTY = replace(CLEAN, dobs=CLEAN.dobs + 30 * BAD)
MESH, START = CLEAN.mesh, np.zeros(40)

pytestmark = pytest.mark.filterwarnings("error:The inversion did not converge")


def robust():
    return gm.HuberDataMisfit(**DIRTY.parts())


def blocky():
    return gm.EkblomRegularization(MESH, reference_model=START)


def irls(**kwargs):
    return gm.IRLS(verbose=False, **kwargs)


def projected(**kwargs):
    return so.ProjectedGNCG(**{"maxIter": 100, "cg_rtol": 1e-3, "cg_maxiter": 20} | kwargs)


def error(model):
    return np.abs(model - CLEAN.true).sum() / CLEAN.true.sum()


def steered(opt, *others):
    """Run the three lines of a converted script, and check the block and the outliers."""
    steering = irls()
    model = run(robust(), blocky(), opt, START, [*others, steering])
    assert steering.report.converged
    assert error(model) < 0.1
    assert np.array_equal(steering.report.outliers, BAD)
    return model


@cache
def plain_answer():
    return steered(gm.ReweightedGaussNewton())


CASES = {}


def case(ours, theirs, outcome="works"):
    def register(function):
        CASES[ours, theirs] = outcome, function

    return register


for _name in "GaussNewton", "InexactGaussNewton", "BFGS":

    @case("`IRLS`", f"`{_name}`")
    def _(name=_name):
        steered(getattr(so, name)(maxIter=300))


@case("`IRLS`", "`ProjectedGNCG`, even if every cell starts on a bound")
def _():
    assert steered(projected(lower=0.0)).min() >= 0


for _name in "BetaEstimate_ByEig", "BetaEstimateMaxDerivative":

    @case("`IRLS`", f"`{_name}`")
    def _(name=_name):
        start, estimator = START + 0.1, getattr(sd, name)(random_seed=0)
        models = [
            run(robust(), blocky(), gm.ReweightedGaussNewton(), start, [*others, irls()])
            for others in ([], [estimator])
        ]
        assert error(models[1]) < 0.1
        assert np.allclose(*models, atol=0.02)


@case("`IRLS`", "`UpdatePreconditioner`")
def _():
    steered(projected(), sd.UpdatePreconditioner())
    assert np.allclose(
        steered(gm.ReweightedGaussNewton(), sd.UpdatePreconditioner()), plain_answer()
    )


@case("`IRLS`", "`UpdateSensitivityWeights`")
def _():
    reg, parts = blocky(), DIRTY.parts()
    reg.alpha_s *= 2  # once stated, it is kept, and so are the weights
    listed = [irls(), sd.UpdateSensitivityWeights()]
    model = run(robust(), reg, gm.ReweightedGaussNewton(), START, listed)
    options = {"misfit": gm.Huber(), "sensitivity_weighting": True, "verbose": False}
    result = gm.invert(
        parts["simulation"], parts["data"], MESH, START, alpha_s=reg.alpha_s, **options
    )
    assert "sensitivity" in reg.objfcts[1].weights_keys
    assert error(model) < 0.1
    assert np.allclose(model, result.model, atol=1e-6)


def saved(saver, read):
    """Run with a saver, with and without IRLS. ``read`` gives what it kept, and what it should."""
    for opt, listed in [
        (gm.ReweightedGaussNewton(), [irls()]),
        (projected(), [irls()]),
        (gm.ReweightedGaussNewton(), []),
    ]:
        directive, iterates = saver(), Iterates()
        run(robust(), blocky(), opt, START, [directive, *listed, iterates], beta=30.0)
        assert len(iterates.betas) > 1
        np.testing.assert_allclose(*read(directive, iterates), rtol=1e-3)
        for path in Path().iterdir():
            path.unlink()


@case("`IRLS`, `ReweightedGaussNewton`", "`SaveOutputEveryIteration`")
def _():
    def read(saver, iterates):
        table = np.loadtxt(saver.file_abs_path)
        expected = [
            iterates.betas,
            table[:, 4] + table[:, 5],
            table[:, 2] + table[:, 1] * table[:, 3],
        ]
        return table[:, [1, 3, 8]].T, expected

    saved(sd.SaveOutputEveryIteration, read)


@case("`IRLS`, `ReweightedGaussNewton`", "`SaveModelEveryIteration`")
def _():
    def read(saver, iterates):
        return [np.load(path) for path in sorted(Path().glob("*.npy"))], iterates.models[1:]

    saved(sd.SaveModelEveryIteration, read)


@case("`IRLS`, `ReweightedGaussNewton`", "`SaveOutputDictEveryIteration`")
def _():
    def read(saver, iterates):
        kept = [np.r_[row["m"], row["dpred"]] for row in saver.outDict.values()]
        return kept, [np.r_[m, CLEAN.G @ m] for m in iterates.models[1:]]

    saved(sd.SaveOutputDictEveryIteration, read)


@case("`IRLS`, `ReweightedGaussNewton`", '`print_type="ubc"`')
def _():
    steered(projected(print_type="ubc"))
    for listed in [], [irls()]:
        opt = gm.ReweightedGaussNewton(print_type="ubc")
        run(robust(), blocky(), opt, START, listed, beta=30.0)
        assert opt.parent.phi_s + opt.parent.phi_x == pytest.approx(opt.parent.phi_m)


@case("`IRLS`", "`L2DataMisfit`")
def _():
    models = [
        run(misfit, blocky(), gm.ReweightedGaussNewton(), START, [irls()])
        for misfit in (
            L2DataMisfit(**CLEAN.parts()),
            gm.GeneralDataMisfit(**CLEAN.parts(), measure=gm.L2()),
        )
    ]
    assert error(models[0]) < 0.1
    assert np.allclose(*models)


@case("`IRLS`", "`WeightedLeastSquares`")
def _():
    steering, reg = irls(), WeightedLeastSquares(MESH, alpha_s=1e-3)
    model = run(robust(), reg, gm.ReweightedGaussNewton(), START, [steering])
    assert error(model) < 0.3
    assert np.array_equal(steering.report.outliers, BAD)


@case("`IRLS`", "`Sparse`", "warns")
def _():
    with pytest.warns(UserWarning, match="Use gmeasures.EkblomRegularization"):
        run(robust(), Sparse(MESH, norms=[1, 1]), gm.ReweightedGaussNewton(), START, [irls()])


def refused(*listed):
    for order in permutations(listed):
        with pytest.raises(ValueError, match="both steer beta.*Remove"):
            run(robust(), blocky(), gm.ReweightedGaussNewton(), START, order)


for _name in "BetaSchedule", "TargetMisfit", "MultiTargetMisfits", "UpdateIRLS":

    @case("`IRLS`", f"`{_name}`", "refused")
    def _(name=_name):
        rival = getattr(sd, name)()
        rival.validate = lambda listed: True  # its own demands are not what is tested
        refused(irls(), rival)


@case("`IRLS`", "any other directive that sets β", "refused")
def _():
    class Cooling(sd.InversionDirective):
        def endIter(self):
            self.invProb.beta /= 2

    refused(irls(), irls())
    with pytest.raises(ValueError, match="has changed beta.*Remove it"):
        steered(gm.ReweightedGaussNewton(), Cooling())


@case("`IRLS(beta=...)`", "a β estimator", "refused")
def _():
    refused(irls(beta=1.0), sd.BetaEstimate_ByEig())


def stated():
    """A misfit and a regularization with nothing left to choose, and CVXPY's minimum at β = 100."""
    reg = gm.HuberRegularization(MESH, c=0.5, alpha_s=0.1, alpha_x=0.1, reference_model=START)
    m, h = cp.Variable(40), 1 / 40
    structure = cp.sum(cp.huber(m, 0.5)) + cp.sum(cp.huber(cp.diff(m) / h, 0.5))
    total = cp.sum(cp.huber(DIRTY.G @ m - DIRTY.dobs, 1.5)) + 100 * 0.1 * h * structure
    cp.Problem(cp.Minimize(total)).solve(solver="CLARABEL")
    return gm.HuberDataMisfit(**DIRTY.parts(), c=1.5), reg, m.value


@case(
    "our misfits and regularizations", "`InexactGaussNewton` or `ProjectedGNCG`, with no directive"
)
def _():
    tight = {"maxIter": 40, "tolF": 1e-6, "tolX": 1e-3, "tolG": 1.0}
    misfit, reg, least = stated()
    for opt in (
        so.InexactGaussNewton(cg_maxiter=20, cg_rtol=0.01, **tight),
        projected(**tight),
        gm.ReweightedGaussNewton(),
    ):
        assert np.allclose(run(misfit, reg, opt, START, beta=100.0), least, atol=0.01)


def linked():
    """Stock parts and one of ours, which SimPEG links to the inversion."""
    yield blocky(), []
    yield WeightedLeastSquares(MESH), [gm.AdaptiveStepLimit()]
    yield WeightedLeastSquares(MESH), [gm.Checkpoint("run.npz")]


@case("our misfits and regularizations", "`GaussNewton`, without `IRLS`", "refused")
def _():
    for reg, listed in linked():
        with pytest.raises(TypeError, match="Use gmeasures.ReweightedGaussNewton"):
            run(robust(), reg, so.GaussNewton(), START, listed)
        assert np.isfinite(reg(START))  # outside a run, nothing is refused


@case("our misfits and regularizations", "`ProjectedGNCG` from a bound, without `IRLS`", "warns")
def _():
    for reg, listed in linked():
        with pytest.warns(UserWarning, match="start inside the bounds"), np.errstate(all="ignore"):
            run(robust(), reg, projected(lower=0.0, maxIter=1), START, listed)


@case("`ReweightedGaussNewton`", "a β estimator, `BetaSchedule` and `TargetMisfit`")
def _():
    def cooled(rate, **kwargs):
        opt = gm.ReweightedGaussNewton(**kwargs)
        listed = [
            sd.BetaEstimate_ByEig(1e4, random_seed=0),
            sd.BetaSchedule(2, rate),
            sd.TargetMisfit(),
        ]
        return opt, run(L2DataMisfit(**CLEAN.parts()), blocky(), opt, START, listed)

    opt, model = cooled(1)
    assert opt.converged and 0.5 < CLEAN.chi2(model) < 1 and error(model) < 0.1
    with pytest.warns(UserWarning, match="did not converge"):
        assert not cooled(3, maxIter=2)[0].converged


@case("our misfits", "`TargetMisfit` or `UpdateIRLS` at the default target", "warns")
def _():
    for reg, steering in [
        (blocky(), [sd.BetaSchedule(), sd.TargetMisfit()]),
        (Sparse(MESH, norms=[1, 1]), [sd.UpdateIRLS(), sd.UpdatePreconditioner()]),
    ]:
        stock = [] if isinstance(reg, Sparse) else [projected(maxIter=1)]
        for opt in *stock, gm.ReweightedGaussNewton(maxIter=1), gm.Landweber(maxIter=1):
            for directive in steering:
                directive._inversion = None
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                run(robust(), reg, opt, START, steering)
            assert any("overfits the data. Use gmeasures.IRLS" in str(w.message) for w in caught)


@case("our misfits", "`Sparse` and `UpdateIRLS`, at a target that allows for the outliers")
def _():
    def sparse(misfit, opt):
        factor = misfit(CLEAN.true) / 60
        listed = [
            sd.BetaEstimate_ByEig(10, random_seed=0),
            sd.UpdateIRLS(chifact_start=factor, chifact_target=factor, misfit_tolerance=0.02),
            sd.UpdatePreconditioner(),
        ]
        return run(misfit, Sparse(MESH, norms=[1, 1], alpha_s=1e-3), opt, START, listed)

    without_outliers = error(sparse(L2DataMisfit(**CLEAN.parts()), projected()))
    for opt in projected(), gm.ReweightedGaussNewton():
        model = sparse(robust(), opt)
        assert error(model) < 1.5 * without_outliers
        assert np.array_equal(np.abs(DIRTY.G @ model - DIRTY.dobs) > 5, BAD)


@case("our regularizations", "`UpdateIRLS`", "warns")
def _():
    listed = [sd.UpdateIRLS(), sd.UpdatePreconditioner()]
    with pytest.warns(UserWarning, match="watches only Sparse.*Use gmeasures.IRLS"):
        run(L2DataMisfit(**CLEAN.parts()), blocky(), projected(maxIter=1), START, listed)


@case("`Checkpoint`", "`UpdateIRLS`", "refused")
def _():
    with pytest.raises(ValueError, match="cannot store the state of UpdateIRLS. Use"):
        run(robust(), Sparse(MESH), projected(), START, [gm.Checkpoint("a.npz"), sd.UpdateIRLS()])


@pytest.mark.parametrize("key", CASES, ids=lambda key: " + ".join(key).replace("`", ""))
def test_combination(key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES[key][1]()


def test_the_table_in_the_docs_lists_exactly_these_combinations():
    page = (Path(__file__).parents[2] / "docs" / "simpeg.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+?) \| (.+?) \| (.+?) \|", page.split("## Compatibility")[1], re.M)
    table = {(ours, theirs): outcome for ours, theirs, outcome in rows[2:]}
    assert table == {key: outcome for key, (outcome, _) in CASES.items()}


@pytest.mark.parametrize("optimizer", [gm.ReweightedGaussNewton, projected])
def test_the_order_of_directives_does_not_matter(optimizer, tmp_path):
    models = []
    for place in 0, 3:
        listed = [
            sd.UpdateSensitivityWeights(every_iteration=True),
            sd.BetaEstimate_ByEig(random_seed=0),
            sd.UpdatePreconditioner(),
        ]
        listed.insert(place, irls())
        listed.insert(4 - place, gm.Checkpoint(tmp_path / f"{place}.npz"))
        models.append(run(robust(), blocky(), optimizer(), START, listed))
    assert error(models[0]) < 0.1
    assert np.ptp(models, axis=0).max() == 0


def assembled(optimizer):
    problem = BaseInvProblem(robust(), blocky(), optimizer(), print_version=False)
    return BaseInversion(problem, [irls()])


@pytest.mark.parametrize("optimizer", [gm.ReweightedGaussNewton, projected])
def test_a_second_run_repeats_the_first_and_changes_nothing(optimizer):
    inversion, start = assembled(optimizer), START.copy()
    misfit, reg = inversion.invProb.dmisfit.objfcts[0], inversion.invProb.reg

    def state():
        data, m = misfit.data, CLEAN.true
        parts = data.dobs, data.standard_deviation, misfit.W.diagonal(), reg.multipliers, start
        return np.r_[*parts, misfit(m), reg(m), reg.reference_model].tolist()

    before, first = state(), inversion.run(start)
    assert state() == before
    assert misfit.measure == gm.Huber() and reg.objfcts[1].measure == gm.Ekblom(1)
    assert np.array_equal(inversion.run(start), first)


@pytest.mark.parametrize("optimizer", [gm.ReweightedGaussNewton, projected])
def test_a_whole_inversion_pickles_before_and_after_a_run(optimizer):
    inversion = assembled(optimizer)
    before = pickle.loads(pickle.dumps(inversion))
    model = inversion.run(START)
    after = pickle.loads(pickle.dumps(inversion))
    assert np.array_equal(after.directiveList.dList[0].report.model, model)
    assert np.array_equal(before.run(START), model)
    assert np.array_equal(after.run(START), model)


def test_each_part_pickles_alone(tmp_path):
    misfit, reg, opt = robust(), blocky(), gm.ReweightedGaussNewton(lower=0)
    parts = [misfit, reg, opt, irls(), gm.Checkpoint(tmp_path / "run.npz")]
    model = run(misfit, reg, opt, START, parts[3:])
    twins = [pickle.loads(pickle.dumps(part)) for part in parts]
    assert twins[0](model) == misfit(model) and twins[1](model) == reg(model)
    assert twins[2].converged and np.array_equal(twins[3].report.outliers, BAD)
    assert twins[4].path == parts[4].path


@pytest.mark.parametrize("what", ["W", "multiplier"])
def test_a_directive_may_reweight_the_data(what):
    def reweight(problem):
        if what == "W":
            problem.dmisfit.objfcts[0].W = np.where(BAD, 0.0, 2.0)
        else:
            problem.dmisfit.multipliers = [10.0]

    class Reweight(sd.InversionDirective):
        def __init__(self, when):
            super().__init__()
            self.when = when

        def endIter(self):
            if self.opt.iter == self.when:
                reweight(self.invProb)

        initialize = lambda self: self.when or reweight(self.invProb)  # noqa: E731

    early, late = (
        run(*stated()[:2], gm.ReweightedGaussNewton(), START, [Reweight(when)], beta=100.0)
        for when in (0, 2)
    )
    assert np.allclose(early, late, atol=0.01)
    assert not np.allclose(early, stated()[2], atol=0.03)


def test_a_target_that_a_fixed_beta_cannot_reach_is_reported():
    opt = gm.ReweightedGaussNewton()
    with pytest.warns(UserWarning, match="short of what TargetMisfit asks; lower beta"):
        run(L2DataMisfit(**CLEAN.parts()), blocky(), opt, START, [sd.TargetMisfit()], beta=1e6)
    assert not opt.converged
