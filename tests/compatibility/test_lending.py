"""What a directive lends the optimizer is taken back, however the run ends."""

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import optimization
from simpeg.data_misfit import L2DataMisfit
from simpeg.directives import InversionDirective
from simpeg.regularization import WeightedLeastSquares
from small_problems import blurred, run

import gmeasures as gm

MESH = TensorMesh([8])
LENDERS = {
    "irls": lambda path: [gm.IRLS(verbose=False)],
    "threshold": lambda path: [gm.SoftThreshold(verbose=False)],
    "limit": lambda path: [gm.AdaptiveStepLimit(1e-3)],
    "checkpoint": lambda path: [gm.Checkpoint(path)],
    "all": lambda path: [gm.Checkpoint(path), gm.IRLS(verbose=False), gm.AdaptiveStepLimit()],
}


def fail(*args):
    raise OSError("the disk is full")


def solve(opt, directives=(), seed=0):
    misfit = L2DataMisfit(**blurred(MESH, seed=seed).parts())
    return run(misfit, WeightedLeastSquares(MESH), opt, np.zeros(8), directives)


def methods(part):
    """The methods that an object has and its class has not, but for SimPEG's own two."""
    found = {name for name, value in vars(part).items() if callable(value)}
    return found - {"_callback", "evalFunction"}


@pytest.mark.parametrize("stage", ["initialize", "endIter", "finish"])
@pytest.mark.parametrize("name", LENDERS)
@pytest.mark.filterwarnings("ignore:.*converge")
def test_after_a_failure_the_optimizer_solves_another_problem(name, stage, tmp_path):
    opt = gm.ReweightedGaussNewton(maxIter=4)
    listed = LENDERS[name](tmp_path / "run.npz")
    listed.append(type("Failing", (InversionDirective,), {stage: fail})())
    with pytest.raises(OSError, match="full"):
        solve(opt, listed)
    assert not methods(opt) and not any("initialize" in vars(part) for part in listed)
    np.testing.assert_array_equal(solve(opt, seed=1), solve(gm.ReweightedGaussNewton(), seed=1))


def test_a_lender_that_fails_after_lending_does_not_capture_the_next_run():
    class Failing(gm.IRLS):
        def initialize(self):
            super().initialize()
            fail()

    opt = gm.ReweightedGaussNewton()
    with pytest.raises(OSError, match="full"):
        solve(opt, [Failing()])
    np.testing.assert_array_equal(solve(opt, seed=1), solve(gm.ReweightedGaussNewton(), seed=1))
    assert not methods(opt)


@pytest.mark.filterwarnings("ignore:.*converge")
def test_methods_that_the_user_gave_the_optimizer_are_put_back():
    opt = optimization.SteepestDescent(maxIter=1)
    opt.printIter = opt.scaleSearchDirection = opt.minimize = fail
    solve(opt, [gm.AdaptiveStepLimit(), gm.IRLS(verbose=False)])
    assert opt.printIter is opt.scaleSearchDirection is opt.minimize is fail
