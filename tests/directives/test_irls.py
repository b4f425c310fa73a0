import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose
from simpeg.directives import InversionDirective
from small_problems import blurred, run

import gmeasures as gm


def invert(reg=None, misfit=None, irls=None, directives=(), seed=0, **options):
    problem = blurred(TensorMesh([14, 14]), n_data=160, width=0.08, seed=seed)
    problem.dobs[:5] += 30
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=misfit or gm.Huber())
    reg, irls = (reg or gm.EkblomRegularization)(problem.mesh), irls or gm.IRLS()
    run(dmis, reg, gm.ReweightedGaussNewton(**options), np.zeros(196), [irls, *directives])
    return irls.report, np.abs(irls.report.model - problem.true).mean()


@pytest.mark.parametrize(
    "reg, share",
    [
        (gm.EkblomRegularization, 0.4),
        (gm.HuberRegularization, 0.4),
        (gm.MinimumSupportRegularization, 0.2),
        (gm.StudentTRegularization, 0.25),
        (lambda mesh: gm.EkblomRegularization(mesh, p=0.5), 0.3),
        (lambda mesh: gm.EkblomRegularization(mesh, gradient_type="total"), 0.6),
        (lambda mesh: gm.MinimumSupportRegularization(mesh, epsilon=2, alpha_s=0), 0.3),
        (lambda mesh: gm.GeneralRegularization(mesh, gm.L2(), gm.Lp(1), alpha_s=0.01), 0.5),
    ],
)
def test_every_blocky_measure_beats_least_squares_with_no_tuning(reg, share):
    report, error = invert(reg)
    assert report.converged and report.outliers[:5].all() and report.outliers.sum() <= 6
    assert error < share * invert(gm.GeneralRegularization)[1]


@pytest.mark.parametrize("misfit", [gm.Ekblom(1), gm.StudentT(), gm.MinimumSupport(), gm.Hampel()])
def test_every_robust_misfit_sets_the_outliers_aside(misfit):
    report, error = invert(misfit=misfit)
    assert report.converged and report.outliers[:5].all() and error < 0.03
    weights = misfit.weights(report.residuals) / misfit.weights(0.0)
    assert_allclose(report.weights, weights * ~report.outliers)


def test_stated_thresholds_are_kept_and_the_others_follow_the_jumps():
    def reg(mesh):
        return gm.GeneralRegularization(mesh, gm.Huber(0.123), gm.Ekblom(1), alpha_s=0.01)

    thresholds = invert(reg, gm.Huber(0.9))[0].thresholds
    assert list(thresholds[:2]) == [0.9, 0.123]
    assert 1e-4 < thresholds[2] / 14 == thresholds[3] / 14 < 1e-2


def test_one_line_for_each_iteration_unless_silenced(capsys):
    report = invert()[0]
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines[:-2]] == list(range(1, report.iterations + 1))
    assert lines[-2].startswith("Converged") and "5 outliers among 160" in lines[-1]
    invert(irls=gm.IRLS(verbose=False))
    assert capsys.readouterr().out == ""


def test_a_run_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="not settled after 1 iterations"):
        report = invert(maxIter=1)[0]
    assert not report.converged and repr(report).startswith("NOT converged")


def test_another_directive_may_stop_the_run_but_not_change_beta():
    class Stop(InversionDirective):
        def endIter(self):
            self.opt.stopNextIteration = True

    class Cool(InversionDirective):
        def endIter(self):
            self.invProb.beta /= 2

    with pytest.warns(UserWarning, match="stopped by another directive"):
        assert invert(directives=[Stop()])[0].iterations == 1
    with pytest.raises(ValueError, match="Another directive has changed beta"):
        invert(directives=[Cool()])


@pytest.mark.parametrize(
    "keywords, error, message",
    [
        ({"beta": 1, "target": 5}, ValueError, "not both"),
        ({"beta": -1}, ValueError, "beta must be above 0"),
        ({"beta": [1, np.nan]}, ValueError, "beta must be above 0"),
        ({"beta": []}, ValueError, "empty schedule"),
        ({"target": 0}, ValueError, "target must be above 0"),
        ({"target": "auto"}, TypeError, "target must be a number"),
        ({"target": gm.LCurve}, TypeError, "target must be a number"),
    ],
)
def test_impossible_settings(keywords, error, message):
    with pytest.raises(error, match=message):
        gm.IRLS(**keywords)


def test_a_rule_must_choose_a_positive_beta():
    class Zero(gm.Rule):
        def choose(self, search):
            return 0

    with pytest.raises(ValueError, match="The rule's beta must be above 0"):
        invert(irls=gm.IRLS(Zero()))
    with pytest.raises(NotImplementedError, match="must define choose"):
        invert(irls=gm.IRLS(gm.Rule()))
