"""Runs that are killed, interrupted and resumed. As a script, this file makes the killed ones."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import directives as sd
from simpeg import maps
from simpeg import optimization as so
from simpeg.data_misfit import L2DataMisfit
from small_problems import Iterates, blurred, run

import gmeasures as gm
from gmeasures._files import load_archive, save_archive

CLEAN = blurred(TensorMesh([30]), n_data=45, background=0.5, width=0.05, gain=40.0)
DIRTY = replace(CLEAN, dobs=CLEAN.dobs + 30 * np.isin(np.arange(45), [5, 23, 41]))
START = np.full(30, 0.1)


def projected():
    return so.ProjectedGNCG(lower=-1.0, maxIter=12, cg_rtol=1e-3)


def irls(*args, **kwargs):
    return gm.IRLS(*args, verbose=False, **kwargs)


def cooling():
    return [sd.BetaEstimate_ByEig(100, random_seed=0), sd.BetaSchedule(3, 2), sd.TargetMisfit()]


def weighted():
    return [sd.UpdateSensitivityWeights(every_iteration=True), sd.UpdatePreconditioner()]


# Whether the problem is linear, its optimizer, and its directives.
SCRIPTS = {
    "linear": (True, gm.ReweightedGaussNewton, lambda: [irls()]),
    "non-linear": (False, gm.ReweightedGaussNewton, lambda: [irls()]),
    "matrix-free": (True, lambda: gm.ReweightedGaussNewton(0, memory_budget=2e4), lambda: [irls()]),
    "fixed beta": (False, gm.ReweightedGaussNewton, lambda: [irls(beta=30.0)]),
    "linear, SimPEG's optimizer": (True, projected, lambda: [irls()]),
    "non-linear, SimPEG's optimizer": (False, projected, lambda: [*weighted(), irls()]),
    "SimPEG's cooling": (False, gm.ReweightedGaussNewton, cooling),
    "SimPEG's loop": (False, projected, lambda: [*weighted(), *cooling()]),
    "BFGS": (True, lambda: so.BFGS(maxIter=12), lambda: [irls()]),
}

pytestmark = pytest.mark.filterwarnings("ignore:The inversion did not converge")


def script(name, *more):
    """Return the model, and the report if there is one."""
    linear, optimizer, make = SCRIPTS[name]
    mapping, listed = None if linear else maps.ExpMap(nP=30), make()
    steered = isinstance(listed[-1], gm.IRLS)
    misfit = (
        gm.GeneralDataMisfit(**DIRTY.parts(mapping), measure=gm.Hampel())
        if steered
        else L2DataMisfit(**CLEAN.parts(mapping))
    )
    if name == "matrix-free":
        misfit.simulation.store_sensitivities = "forward_only"
    model = run(misfit, gm.EkblomRegularization(CLEAN.mesh), optimizer(), START, [*listed, *more])
    return model, listed[-1].report if steered else None


class Signal(sd.InversionDirective):
    """Sends this process a signal from within the simulation, some way into an iteration."""

    def __init__(self, number, iteration):
        super().__init__()
        self.number, self.iteration = number, iteration

    def initialize(self):
        simulation = self.simulation[0]
        fields = simulation.fields

        def signalled(model):
            if getattr(self.opt, "iter", 0) == self.iteration:
                os.kill(os.getpid(), self.number)
            return fields(model)

        simulation.fields = signalled


class Copies(sd.InversionDirective):
    """Keeps the checkpoint of every iteration."""

    def __init__(self, path):
        super().__init__()
        self.path, self.copies = path, []

    def endIter(self):
        self.copies.append(shutil.copy(self.path, f"{self.path}.{self.opt.iter}"))


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder with the checkpoint that each script leaves when it is killed."""
    if not hasattr(os, "fork"):
        pytest.skip("needs SIGKILL")
    folder, paths = tmp_path_factory.mktemp("killed"), os.pathsep.join(sys.path)
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, __file__], cwd=folder, env=environment, check=True, timeout=300)
    return folder


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_killed_run_resumes_to_the_same_end(name, killed):
    whole, rest = Iterates(), Iterates()
    model, report = script(name, whole)
    resumed, resumed_report = script(name, gm.Checkpoint(killed / f"{name}.npz"), rest)
    assert len(rest.betas) == len(whole.betas) - 2
    assert np.abs(resumed - model).max() < 1e-6
    if report:
        assert resumed_report.status == report.status
        assert np.array_equal(resumed_report.outliers, report.outliers)
        assert np.allclose(resumed_report.history["phi_d"], report.history["phi_d"], rtol=1e-6)


@pytest.mark.parametrize("name", ["linear", "non-linear"])
def test_a_run_resumes_from_any_iteration(name, tmp_path):
    path = tmp_path / "run.npz"
    model, _ = script(name, gm.Checkpoint(path), copies := Copies(path))
    for copy in [*copies.copies[:5], path]:
        assert np.abs(script(name, gm.Checkpoint(copy))[0] - model).max() < 1e-6, copy


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("name", ["non-linear", "linear, SimPEG's optimizer"])
def test_ctrl_c_leaves_the_last_accepted_model_and_a_checkpoint(name, tmp_path):
    path, iterates = tmp_path / "run.npz", Iterates()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="interrupted"):
            model, report = script(name, gm.Checkpoint(path), Signal(signal.SIGINT, 2), iterates)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not report.converged and report.iterations == 2
    assert np.array_equal(model, iterates.models[2]) and np.array_equal(report.model, model)
    assert np.allclose(report.predicted, CLEAN.G @ (model if SCRIPTS[name][0] else np.exp(model)))
    assert np.abs(script(name, gm.Checkpoint(path))[0] - script(name)[0]).max() < 1e-6


def short(path, problem=DIRTY, start=START, deviation=1.0, every=1, **options):
    parts = problem.parts()
    parts["data"].standard_deviation = deviation
    options = {"max_iterations": 1, "directives": [gm.Checkpoint(path, every)]} | options
    return gm.invert(
        parts["simulation"], parts["data"], CLEAN.mesh, start, verbose=False, **options
    )


@pytest.fixture
def stored(tmp_path):
    short(path := tmp_path / "run.npz")
    return path


def test_the_limit_on_iterations_may_be_raised(stored):
    result = short(stored, max_iterations=100)
    assert result.converged
    assert np.allclose(result.model, short(stored, max_iterations=100, directives=[]).model)
    assert list(stored.parent.iterdir()) == [stored]


def test_every(tmp_path):
    short(path := tmp_path / "run.npz", every=2, beta=[100.0, 50, 30, 20, 10], max_iterations=3)
    with np.load(path, allow_pickle=False) as archive:
        assert archive["optimizer/iter"] == 2 and archive["format_version"] == 2


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"problem": CLEAN}, "data"),
        ({"problem": replace(DIRTY, dobs=DIRTY.dobs[::-1])}, "data"),
        ({"problem": replace(DIRTY, G=DIRTY.G[1:], dobs=DIRTY.dobs[1:])}, "data"),
        ({"problem": replace(DIRTY, G=1.01 * DIRTY.G)}, "simulation"),
        ({"problem": replace(DIRTY, G=DIRTY.G[:, ::-1])}, "simulation"),
        ({"deviation": 1.1}, "uncertainties"),
        ({"start": START + 0.1}, "starting model"),
        ({"lower": 0.0}, "bounds"),
        ({"misfit": gm.Huber()}, "measures"),
        ({"smoothness": gm.Ekblom(p=1.1)}, "measures"),
        ({"target": 200}, "measures, rule"),
        ({"alpha_x": 3.0}, "regularization"),
        ({"reference_model": START + 1}, "regularization"),
        ({"sensitivity_weighting": True}, "regularization"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_kept(stored, change, named):
    content = stored.read_bytes()
    with pytest.raises(ValueError, match=f"run with other {named}.*Delete it"):
        short(stored, **change)
    assert stored.read_bytes() == content


def test_another_beta_or_cooling_is_refused(tmp_path):
    def attempt(name, beta=1.0, listed=()):
        parts = L2DataMisfit(**CLEAN.parts()), gm.EkblomRegularization(CLEAN.mesh)
        listed = [*listed, gm.Checkpoint(tmp_path / name)]
        run(*parts, gm.ReweightedGaussNewton(maxIter=1), START, listed, beta=beta)

    attempt("fixed")
    with pytest.raises(ValueError, match="other beta"):
        attempt("fixed", beta=2.0)
    attempt("cooled", listed=[sd.BetaSchedule(2)])
    with pytest.raises(ValueError, match="other measures, rule"):
        attempt("cooled", listed=[sd.BetaSchedule(4)])


def flipped(path):
    content = bytearray(path.read_bytes())
    content[content.index(np.load(path)["optimizer/xc"].tobytes()) + 5] ^= 1
    path.write_bytes(content)


def without(part):
    def remove(path):
        content = load_archive(path, "gmeasures checkpoint")
        del content[part]
        save_archive(path, "gmeasures checkpoint", content)

    return remove


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
        (flipped, "damaged"),
        (lambda path: np.savez(path, model=START), "not a gmeasures checkpoint"),
        (lambda path: np.savez(path, **dict(np.load(path)) | {"format_version": 3}), "Upgrade"),
        (without("parts"), "lacks a part"),
        (without("optimizer"), "lacks a part"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(stored, damage, named):
    damage(stored)
    content = stored.read_bytes()
    with pytest.raises(ValueError, match=f"{named}.*Delete it to start afresh"):
        short(stored)
    assert stored.read_bytes() == content


def test_a_missing_folder_is_named_before_the_run(tmp_path):
    with pytest.raises(FileNotFoundError, match="Create the folder"):
        short(tmp_path / "absent" / "run.npz")


if __name__ == "__main__":
    for name in SCRIPTS:
        if (child := os.fork()) == 0:  # spares each script the import of SimPEG
            script(name, gm.Checkpoint(f"{name}.npz"), Signal(signal.SIGKILL, 2))
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL, name
