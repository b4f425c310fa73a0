"""The command, end to end, on small surveys over a known earth."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from dc_files import Survey, half_space, unified
from discretize import TensorMesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from gmeasures import __version__
from gmeasures.cli import main, workers
from gmeasures.field.outputs import report
from gmeasures.simulations.dc import DCSimulation2D

SPOILED, NEGATIVE = 7, 12


def two_layers(electrodes, top=100.0, bottom=20.0, depth=3.0):
    """Apparent resistivities by the method of images."""
    reflection, n = (bottom - top) / (bottom + top), np.arange(1, 200)
    total = 0
    for i, j, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        r = abs(electrodes[:, i, :1] - electrodes[:, j, :1])
        total += sign * (1 / r[:, 0] + 2 * (reflection**n / np.hypot(r, 2 * n * depth)).sum(axis=1))
    return top * total / (2 * np.pi) / half_space(electrodes)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    numbers = [
        (a, a + 2 * n + 1, a + n, a + n + 1) for n in range(1, 6) for a in range(1, 14 - 2 * n)
    ]
    x = 2.0 * np.arange(14)
    survey = Survey(np.column_stack([x, 0 * x]), rng.permutation(numbers), None, None)
    survey.error = np.full(len(numbers), 0.02)
    survey.apparent = two_layers(survey.electrodes) * (1 + 0.015 * rng.normal(size=len(numbers)))
    survey.apparent[SPOILED] *= 3
    survey.apparent[NEGATIVE] *= -1
    return survey


@pytest.fixture(scope="module")
def line(survey, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "=line $x^$.dat"
    path.write_text(unified(survey))
    return path


@pytest.fixture(scope="module")
def results(line):
    out = line.parent / "results"
    assert command(line, "--out", out) == 0
    return out


@pytest.fixture
def no_figure(monkeypatch):
    """Drawing takes longer than these inversions."""
    monkeypatch.setattr(report, "draw", lambda *_: Figure((1, 1)))


def command(*arguments):
    return main(["invert", "--no-appraisal", *map(str, arguments)])


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_files_and_the_summary(results, survey):
    names = "model.csv data.csv mesh.msh model.res model.vtk result.png"
    assert set(summary(results)["files"]) == set(names.split())
    assert {path.name for path in results.iterdir()} == {"summary.json", *names.split()}
    assert (results / "result.png").read_bytes().startswith(b"\x89PNG")
    found, n = summary(results), len(survey.numbers)
    assert found["converged"] and found["fits"] and found["version"] == __version__
    assert (found["n_data"], found["n_used"], found["n_outliers"]) == (n, n - 1, 1)
    assert found["chi2_inliers"] < 1.5 < found["chi2"]
    assert 3 < found["depth_of_investigation"] < 13


def test_data_are_in_the_files_order_and_unit(results, survey):
    rows = columns(results / "data.csv")
    assert_allclose([rows[name] for name in "abmn"], survey.numbers.T)
    assert_allclose(rows["observed"], survey.apparent)
    assert_allclose(rows["predicted"], two_layers(survey.electrodes), rtol=0.15)
    residual = (rows["predicted"] - rows["observed"]) / rows["uncertainty"]
    assert_allclose(rows["residual"], residual, atol=1e-8)
    assert np.flatnonzero(rows["outlier"]).tolist() == [SPOILED]
    assert np.flatnonzero(rows["used"] == 0).tolist() == [NEGATIVE]
    assert_allclose(np.nanmean(rows["residual"][rows["used"] == 1] ** 2), summary(results)["chi2"])
    with open(results / "data.csv", encoding="utf-8") as file:
        assert list(csv.DictReader(file))[NEGATIVE]["reason"] == "negative apparent resistivity"


def test_the_model_has_the_two_layers_in_both_formats(results):
    model = columns(results / "model.csv")
    assert model.dtype.names == ("x", "z", "resistivity")
    assert_allclose(np.median(model["resistivity"][model["z"] > -1.5]), 100, rtol=0.15)
    assert_allclose(np.median(model["resistivity"][model["z"] < -5]), 20, rtol=0.6)
    mesh = TensorMesh.read_UBC(str(results / "mesh.msh"))
    assert_allclose(mesh.cell_centers.T, [model["x"], model["z"]], atol=1e-8)
    assert_allclose(mesh.read_model_UBC(str(results / "model.res")), model["resistivity"])


def test_results_are_replaced_only_on_request(line, tmp_path, capsys, no_figure):
    (tmp_path / "model.csv").write_text("mine")
    assert command(line, "--out", tmp_path) == 2
    assert "overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    assert command(line, "--out", tmp_path, "--overwrite", "--max-iterations", 1, "--quiet") == 1
    printed = capsys.readouterr()
    (message,) = printed.err.splitlines()
    assert printed.out == "" and "not converged" in message and "does not fit" in message
    assert not summary(tmp_path)["converged"] and not summary(tmp_path)["fits"]


def test_a_factor_without_its_log_is_not_ignored(line, tmp_path, capsys):
    assert command(line, "--out", tmp_path, "--borehole-factor", 2) == 2
    assert "give --borehole too" in capsys.readouterr().err


def test_a_pattern_that_the_shell_left_names_its_files(tmp_path, capsys):
    for name in "b.tem", "a.tem", "[ab].tem", "c.txt":
        (tmp_path / name).touch()
    for pattern, expected in ("?.tem", ["a.tem", "b.tem"]), ("[ab].tem",) * 2, ("*.usf",) * 2:
        assert command(tmp_path / pattern, "--out", tmp_path / "out") == 2
        said = capsys.readouterr().err.splitlines()
        assert all(n in one for n, one in zip(np.atleast_1d(expected), said, strict=True))


def test_an_input_is_never_replaced(line, tmp_path, capsys):
    (tmp_path / "data.csv").write_text(line.read_text())
    assert command(tmp_path / "data.csv", "--out", tmp_path, "--overwrite") == 2
    assert "would replace" in capsys.readouterr().err


def test_a_full_disk_leaves_the_earlier_results(tmp_path):
    class Full(dict):
        def __getitem__(self, name):
            if name == report.SUMMARY:
                raise OSError("No space left on device")
            return b"new"

    report.write(tmp_path / "old", dict.fromkeys(report.FILES, b"old"), False)
    for folder in ("old", "new/deeper"):
        with pytest.raises(OSError, match="No space"):
            report.write(tmp_path / folder, Full.fromkeys(report.FILES), True)
    assert os.listdir(tmp_path) == ["old"]
    assert [path.read_text() for path in (tmp_path / "old").iterdir()] == ["old"] * len(
        report.FILES
    )


def test_a_model_that_does_not_fit_says_so(line, tmp_path, capsys, monkeypatch):
    titles, draw = [], report.draw
    monkeypatch.setattr(
        report, "draw", lambda *given: titles.append(draw(*given).get_suptitle()) or Figure()
    )
    assert command(line, "--out", tmp_path, "--lower", 80, "--beta", 10, "--cell-size", 2) == 0
    found = summary(tmp_path)
    assert not found["fits"]
    assert all("does not fit" in x for x in (found["status"], capsys.readouterr().err, *titles))


def test_ctrl_c_writes_the_model_so_far_and_stops(line, tmp_path, capsys, monkeypatch, no_figure):
    calls, fields = [], DCSimulation2D.fields

    def interrupted(*arguments, **keywords):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fields(*arguments, **keywords)

    monkeypatch.setattr(DCSimulation2D, "fields", interrupted)
    assert command(line, line, "--out", tmp_path) == 130
    assert capsys.readouterr().err.count("interrupted") == 1
    (folder,) = tmp_path.iterdir()
    assert summary(folder)["iterations"] > 0 and not summary(folder)["converged"]


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "9999")
    with workers.pool(2) as pool:
        threads = int(pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result())
    assert 1 <= threads <= max(os.cpu_count() // 2, 1)


def test_an_example_reports_its_convergence(monkeypatch, tmp_path):
    from gmeasures import examples

    calls = []
    monkeypatch.setattr(examples, "run", lambda *a, **k: calls.append((a, k)) or {"converged": 0})
    assert main(["example", examples.NAMES[0], "--out", str(tmp_path)]) == 1
    assert calls == [((examples.NAMES[0], tmp_path), {"overwrite": False})]


def test_options_are_used_and_recorded(line, tmp_path, no_figure):
    (tmp_path / "log.txt").write_text("x depth resistivity\n13.3 0.2 70\n")
    options = "--misfit student-t:2 --smoothness l2 --beta 3 --error 5% --error-floor 2 --lower 40"
    options += " --depth 6 --cell-size 2 --borehole-factor 1.01 --max-iterations 3"
    command(line, "--out", tmp_path, "--borehole", tmp_path / "log.txt", *options.split())
    found = summary(tmp_path)
    rows, model = columns(tmp_path / "data.csv"), columns(tmp_path / "model.csv")
    assert found["beta"] == 3 and found["settings"]["misfit"] == "student-t:2"
    used = rows["used"] == 1
    assert_allclose(rows["uncertainty"][used], np.hypot(0.05 * rows["observed"], 2)[used])
    assert model["resistivity"].min() == pytest.approx(40) and model["z"].min() > -6
    logged = np.argmin(np.hypot(model["x"] - 13.3, model["z"] + 0.2))
    assert model["resistivity"][logged] == pytest.approx(70, rel=0.011)


def test_the_files_that_go_with_a_survey_are_read_and_recorded(line, survey, tmp_path, no_figure):
    true = np.c_[3.0 * np.arange(14), np.linspace(50, 52, 14)]
    np.savetxt(tmp_path / "places.txt", true, header="x z", comments="")
    reverse = replace(survey, numbers=np.roll(survey.numbers, 2, axis=1))
    reverse.apparent = survey.apparent * np.random.default_rng(1).normal(1, 0.02, len(survey.error))
    (tmp_path / "reverse.dat").write_text(unified(reverse))
    others = {"--electrodes": tmp_path / "places.txt", "--reciprocal": tmp_path / "reverse.dat"}
    command(line, "--out", tmp_path, "--max-iterations", 1, *sum(others.items(), ()))
    found, rows = summary(tmp_path), columns(tmp_path / "data.csv")
    assert set(found["other_files"]) == set(map(str, others.values()))
    assert found["reciprocals"]["n_pairs"] == len(survey.numbers) - 1 == len(rows) / 2 - 1
    assert_allclose(np.c_[rows["xa"], rows["za"]], true[rows["a"].astype(int) - 1])


def test_a_second_file_is_not_shared_among_surveys(line, tmp_path, capsys):
    assert command(line, line, "--out", tmp_path, "--ip", line) == 2
    assert "belong to one FILE" in capsys.readouterr().err


def test_a_bad_file_does_not_lose_the_others(line, results, tmp_path, capsys, monkeypatch):
    pool = workers.ProcessPoolExecutor  # one worker shows as much as two, for half the imports
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda _, *rest: pool(1, *rest))
    (tmp_path / "cut.dat").write_text("".join(line.read_text().splitlines(True)[:25]))
    assert command(line, tmp_path / "cut.dat", line, "--out", tmp_path / "out", "--jobs", 2) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "cut.dat, line 25" in message and "truncated" in message
    folders = sorted((tmp_path / "out").iterdir())
    assert [folder.name for folder in folders] == ["line_x", "line_x_2"]
    serial = columns(results / "model.csv")["resistivity"]
    for folder in folders:
        assert_allclose(columns(folder / "model.csv")["resistivity"], serial, rtol=1e-4)


def test_data_without_errors_are_fitted_to_the_modelling_error(survey, tmp_path, no_figure):
    rows = np.c_[survey.electrodes[..., 0], two_layers(survey.electrodes)]
    np.savetxt(tmp_path / "exact.csv", rows, delimiter=",", header="xa,xb,xm,xn,rhoa")
    assert command(tmp_path / "exact.csv", "--out", tmp_path) == 0
    fit = columns(tmp_path / "data.csv")
    assert 0.005 < np.std(fit["predicted"] / fit["observed"]) < 0.02
    assert not summary(tmp_path)["errors_stated"]


def test_a_dask_scheduler(line, tmp_path, no_figure):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        assert command(line, "--out", tmp_path, "--scheduler", address, "--max-iterations", 1) == 1
    assert summary(tmp_path)["iterations"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--misfit l3", "misfit must be one of"),
        ("--smoothness ekblom:7", "smoothness 'ekblom:7'"),
        ("--smallness l2:1", "wrong number of parameters"),
        ("--target best", "target must be one of"),
        ("--target 1 --beta 1", "not both"),
        ("--lower 10 --upper 5", "must be less than"),
        ("--time-window 2ms 20us", "increasing"),
        ("--time-window 20us 2ms", "for TEM soundings"),
        ("--borehole absent.txt", "absent.txt: cannot be read"),
        ("--depth 1e9", "depth"),
    ],
)
def test_bad_options_give_one_line_and_no_files(line, tmp_path, capsys, options, message):
    assert command(line, "--out", tmp_path / "out", *options.split()) == 2
    (printed,) = capsys.readouterr().err.splitlines()
    assert message in printed and not (tmp_path / "out").exists()


@pytest.mark.parametrize("options", ["--jobs 0", "--jobs 1.5", "--error nan", "--depth -1"])
def test_bad_numbers(line, options, capsys):
    with pytest.raises(SystemExit, match="2"):
        command(line, "--out", "unused", *options.split())
    assert "expected a" in capsys.readouterr().err


def test_a_fault_of_the_program_has_its_own_status(line, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("gmeasures.field.run.invert_data", lambda *_: 1 / 0)
    assert command(line, "--out", tmp_path) == 3
    assert "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.parametrize("arguments", [["--help"], ["invert", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    call = [sys.executable, "-X", "importtime", "-m", "gmeasures", *arguments]
    done = subprocess.run(call, capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout and "exit status:" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "scipy", "simpeg", "matplotlib"))
