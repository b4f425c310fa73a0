"""What every later release must keep: the public names, and the stored files."""

import importlib
import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose
from simpeg import Data, maps
from simpeg.simulation import LinearSimulation

import gmeasures as gm
import gmeasures.examples

HERE = Path(__file__).parent


def public_objects():
    objects = {name: getattr(gm, name) for name in gm.__all__ if name[0] != "_"}
    for name, value in list(objects.items()):
        if getattr(value, "__name__", "").startswith("gmeasures."):
            del objects[name]  # a submodule
    names = [name.replace("-", "_") for name in gm.examples.NAMES]
    for path in ["examples", *(f"examples.{name}" for name in names)]:
        module = importlib.import_module(f"gmeasures.{path}")
        for name, value in vars(module).items():
            if name[0] != "_" and getattr(value, "__module__", None) == module.__name__:
                objects[f"{path}.{name}"] = value
    return objects


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def describe():
    """One line for each public callable, and for each member that its classes add to SimPEG's."""
    for name, value in sorted(public_objects().items()):
        yield name + ("" if value in (gm.Search, gm.Trial, gm.Reason) else signature(value))
        members = {}
        for base in reversed(getattr(value, "__mro__", ())):
            if base.__module__.startswith("gmeasures"):
                members |= dict.fromkeys(vars(base).get("__annotations__", {})) | vars(base)
        for key, member in sorted(members.items()):
            if key[0] != "_":
                yield f"{name}.{key}" + (signature(member) if inspect.isfunction(member) else "")


def test_the_public_names_and_signatures_are_as_pinned():
    assert list(describe()) == (HERE / "public_names.txt").read_text("utf-8").splitlines()


def test_every_public_name_is_documented():
    page = (HERE.parent / "docs" / "api.md").read_text("utf-8")
    for name, value in public_objects().items():
        assert len(value.__doc__) > 50, name
        assert f":: {name}\n" in page or name.startswith("examples.")


def test_the_changelog_and_the_citation_are_of_this_version():
    changes, citation = (
        (HERE.parent / name).read_text("utf-8") for name in ("CHANGELOG.md", "CITATION.cff")
    )
    assert f"\n## {gm.__version__}\n" in changes and f"\nversion: {gm.__version__}\n" in citation


def invert_step(**keywords):
    """The run that made the stored files: a blurred step, with a wave for noise and one outlier."""
    mesh = TensorMesh([24])
    x = mesh.cell_centers
    blur = np.exp(-(((x[:, None] - x) / 0.08) ** 2))
    simulation = LinearSimulation(G=blur, model_map=maps.IdentityMap(mesh))
    observed = blur @ (x > 0.5) + 0.03 * np.sin(np.arange(24) ** 2) + (np.arange(24) == 6)
    data = Data(simulation.survey, dobs=observed, standard_deviation=0.02)
    return gm.invert(simulation, data, mesh, np.zeros(24), **keywords)


def test_a_result_of_format_1_opens_whole():
    result, stored = (load(HERE / "stored" / "result_1.npz") for load in (gm.Result.load, np.load))
    with stored:
        assert stored["format_version"] == 1
        for key in set(stored) - {"format", "format_version", "mesh"}:
            name, _, part = key.partition("/")
            value = getattr(result, name)
            np.testing.assert_array_equal(value[part] if part else value, stored[key])
    assert_allclose(result.model, result.mesh.cell_centers > 0.5, atol=0.05)
    assert result.converged and np.flatnonzero(result.outliers).tolist() == [6]


def test_a_checkpoint_of_format_1_resumes(tmp_path, capsys):
    path = shutil.copy(HERE / "stored" / "checkpoint_1.npz", tmp_path)
    result = invert_step(directives=[gm.Checkpoint(path)])
    assert capsys.readouterr().out.split()[0] == "3"
    assert result.converged and np.flatnonzero(result.outliers).tolist() == [6]
    assert result.model == pytest.approx(np.repeat([0, 1], 12), abs=0.05)


class Counting(gm.Rule):
    """A user's rule, which counts its calls in its memory and reports them as a curve."""

    def choose(self, search):
        search.memory["calls"] = search.memory.get("calls", 0) + 1
        search.memory["curve"] = np.full((1, 3), search.memory["calls"])
        return search.beta_for(lambda trial: np.median(np.abs(trial.residuals)), 0.9)


@pytest.mark.parametrize("name, rule", [("late", None), ("memory", Counting())])
def test_checkpoints_of_format_1_from_late_in_a_run_resume(name, rule, tmp_path, capsys):
    path = shutil.copy(HERE / "stored" / f"checkpoint_1_{name}.npz", tmp_path)
    with np.load(path) as stored:
        assert stored["format_version"] == 1 and stored["parts/IRLS/thresholds/frozen"]
        steps, calls = stored["optimizer/iter"], stored.get("parts/IRLS/memory/calls")
    result = invert_step(target=rule, misfit=rule and gm.Huber(), directives=[gm.Checkpoint(path)])
    assert "  1  beta" not in capsys.readouterr().out and result.iterations >= steps
    assert result.converged and np.flatnonzero(result.outliers).tolist() == [6]
    assert result.model == pytest.approx(np.repeat([0, 1], 12), abs=0.05)
    if rule:
        assert result.curve[0, 0] == calls + 1 + result.iterations - steps
