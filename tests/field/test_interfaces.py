"""Interface files: reading them, the meshes that follow them, and the command."""

import json

import numpy as np
import pytest
from dc_files import Survey, unified
from discretize import TensorMesh

import gmeasures as gm
from gmeasures.cli import main
from gmeasures.field.io import FieldFileError
from gmeasures.field.io.interface import Interface, read_interface
from gmeasures.field.outcome import invert_data
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.problems.dc_grid import thinner_layers
from gmeasures.field.problems.interfaces import between_layers, in_ground
from gmeasures.field.settings import Settings

X = 2.0 * np.arange(14)


def line(path, surface=0 * X):
    """A Schlumberger line over 100 Ωm on 10 Ωm at 3.3 m, by the method of images."""
    numbers = [
        (a, a + 2 * n + 1, a + n, a + n + 1) for n in range(1, 6) for a in range(1, 14 - 2 * n)
    ]
    survey = Survey(np.column_stack([X, surface]), np.array(numbers), None, None)
    n, x = np.arange(1, 200), X[np.array(numbers) - 1]
    near, far = x[:, 2] - x[:, 0], x[:, 3] - x[:, 0]
    images = [((-9 / 11) ** n / np.hypot(r[:, None], 6.6 * n)).sum(axis=1) for r in (near, far)]
    noise = 1 + 0.02 * np.random.default_rng(0).normal(size=len(x))
    survey.apparent = 100 * (1 + 2 * (images[0] - images[1]) / (1 / near - 1 / far)) * noise
    survey.error = np.full(len(x), 0.02)
    path.write_text(unified(survey))
    return path


def given(**columns):
    return Interface("given.txt", {name: np.array(v, dtype=float) for name, v in columns.items()})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 -2\n3 -4.5\n", {"x": [1, 3], "z": [-2, -4.5]}),
        ("# from the drill\n12.5\n30\n", {"depth": [12.5, 30]}),
        ("depth\n12.5\n", {"depth": [12.5]}),
        ("depth (ft);x (m)\n10,0;1\n20,0;3\n", {"x": [1, 3], "depth": [3.048, 6.096]}),
        ("# x y z\n1 2 3\n", {"x": [1], "y": [2], "z": [3]}),
    ],
)
def test_the_columns_are_named_or_follow_from_their_number(tmp_path, text, expected):
    (tmp_path / "file").write_text(text)
    positions = read_interface(tmp_path / "file").positions
    assert {name: list(values.round(9)) for name, values in positions.items()} == expected


@pytest.mark.parametrize("text", ["words\n", "1 2 3 4\n", "x z depth\n1 2 3\n", "1 2\n3 oops\n"])
def test_a_broken_file_is_refused(tmp_path, text):
    (tmp_path / "file").write_text(text)
    with pytest.raises(FieldFileError, match="file"):
        read_interface(tmp_path / "file")


def test_a_soundings_layers_meet_at_each_depth_and_leave_no_sliver():
    plain = TensorMesh([np.ones(10)])
    mesh, keywords = between_layers(plain, [given(depth=[6.5]), given(z=[-3.01])])
    assert keywords == {"interfaces": [3.01, 6.5]}
    assert mesh.nodes_x == pytest.approx([0, 1, 2, 3.01, 4, 5, 6.5, 8, 9, 10])
    for wrong, words in (
        (given(z=[2]), "above the ground"),
        (given(depth=[50]), "below the model"),
        (given(x=[1], z=[-2]), "one column"),
    ):
        with pytest.raises(FieldFileError, match=words):
            between_layers(plain, [wrong])


def test_a_level_interface_under_a_hill_keeps_its_elevation(tmp_path):
    hill = 100 + 2 * np.sin(X / 8)
    (data,) = gm.read_data(line(tmp_path / "line.dat", hill))
    problem = dc_problem(data, interfaces=[given(x=[0, 26], z=[98, 98])])
    x, depth = in_ground(problem)[0].T
    assert np.interp(X, x, depth) == pytest.approx(hill - 98, abs=0.01)
    assert x[[0, -1]] == pytest.approx(problem.mesh.nodes_x[[0, -1]])
    for wrong, words in (
        (given(x=[0, 26], z=[110, 110]), "above the ground"),
        (given(x=[0, 26], z=[-3, -3]), "does not divide the model"),
        (given(x=[500, 600], depth=[3, 3]), "does not divide the model"),
        (given(x=[5], depth=[3]), "at least 2 points"),
        (given(depth=[3]), "columns x z"),
    ):
        with pytest.raises(FieldFileError, match=words):
            dc_problem(data, interfaces=[wrong])


def test_the_upper_layers_are_halved_as_far_as_there_is_room():
    depths = np.array([0.0, 2, 4, 6, 12])
    assert thinner_layers(depths, 9).tolist() == [0, 2, 3, 4, 5, 6, 12]
    assert thinner_layers(depths, 2).tolist() == depths.tolist()


def test_the_command_jumps_at_a_true_interface_and_names_a_wrong_one(tmp_path):
    (tmp_path / "true").write_text("0 -3.3\n26 -3.3\n")
    (tmp_path / "wrong").write_text("x depth\n0 1.2\n26 1.2\n")
    options = ["--interface", tmp_path / "true", "--interface", tmp_path / "wrong"]
    arguments = [line(tmp_path / "line.dat"), "--out", tmp_path / "out", "--no-appraisal", *options]
    assert main(["invert", *map(str, arguments)]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["ground"] in ("sharp", "undecided") and len(summary["other_files"]) == 2
    assert f"the data ask for no jump at the interface {tmp_path / 'wrong'}" in summary["notes"]
    _, z, resistivity = np.loadtxt(tmp_path / "out" / "model.csv", delimiter=",", skiprows=1).T
    assert resistivity == pytest.approx(np.where(z > -3.3, 100, 10), rel=0.15)


@pytest.mark.parametrize("depth", [4.3, 4.6])
def test_an_interface_a_little_too_deep_does_not_draw_the_boundary_to_itself(tmp_path, depth):
    data, known = gm.read_data(line(tmp_path / "line.dat"))[0], given(x=[0, 26], depth=[depth] * 2)
    outcome = invert_data(data, Settings(appraise=False), None, False, (known,))
    assert outcome.result.converged and outcome.result.ignored_interfaces.tolist() == [0]
    truth = np.where(outcome.ground.mesh.cell_centers[:, 1] > -3.3, 100, 10)
    assert abs(np.log10(outcome.resistivity / truth)).mean() < 0.06
