"""Bad electrodes, from the file to the summary."""

import json

import numpy as np

from gmeasures.cli import main


def short_line(path, basement=100.0, weak=4, swapped=11, noise=0.02):
    """18 electrodes on 2.5 m of 100 Ω m, by the method of images, with stated errors of 2 %."""
    images, k = np.arange(1, 2000)[:, None], (basement - 100) / (basement + 100)

    def potential(r):
        return 100 / (2 * np.pi) * (1 / abs(r) + 2 * np.sum(k**images / np.hypot(r, 5 * images), 0))

    offsets = [(1, 0, n + 1, n + 2) for n in range(1, 6)]
    offsets += [(0, 3 * a, a, 2 * a) for a in range(1, 6)]
    numbers = (np.arange(18)[:, None, None] + offsets).reshape(-1, 4)
    numbers = numbers[numbers.max(axis=1) < 18]
    a, b, m, n = 2.0 * numbers.T
    ohms = potential(a - m) - potential(a - n) - potential(b - m) + potential(b - n)
    ohms *= 1 + noise * np.random.default_rng(0).standard_normal(len(ohms))
    ohms[(numbers == weak).any(axis=1)] *= 0.7
    order = np.r_[:swapped, swapped + 1, swapped, swapped + 2 : 18] if swapped else np.arange(18)
    table = np.c_[2.0 * order[numbers], ohms, 2 + 0 * ohms]
    np.savetxt(path, table, delimiter=",", header="xa,xb,xm,xn,r,err (%)", comments="")
    return path


def suspects(path):
    out = path.parent / "out"
    assert main(["invert", str(path), "--out", str(out), "--no-appraisal"]) == 0
    named = json.loads((out / "summary.json").read_text())["suspect_electrodes"]
    return [(each["x"], each["z"], each["reason"].split()[0]) for each in named]


def test_a_swap_is_undone_though_it_passes_for_noise(tmp_path):
    found = suspects(short_line(tmp_path / "line.csv", basement=1e4, weak=5, swapped=10))
    assert found == [(10, 0, "weak:"), (20, 0, "swapped"), (22, 0, "swapped")]


def test_noise_that_is_far_above_the_stated_errors_is_no_swap(tmp_path):
    path = short_line(tmp_path / "line.csv", basement=1.0, weak=-1, swapped=None, noise=0.25)
    assert suspects(path) == []
    table = np.genfromtxt(tmp_path / "out" / "data.csv", delimiter=",", names=True)
    assert np.mean(abs(table["residual"]) > 10) > 0.25  # so that the pairs were tried


def test_a_swap_that_leaves_a_poor_fit_as_poor_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("gmeasures.field.outcome.find_swaps", lambda *_: [(0, 1)])
    path = short_line(tmp_path / "line.csv", basement=1.0, weak=-1, swapped=None, noise=0.25)
    assert suspects(path) == []


def test_the_command_names_a_weak_electrode_and_undoes_a_swap(tmp_path, capsys):
    found = suspects(short_line(tmp_path / "line.csv"))
    assert found == [(8, 0, "weak:"), (22, 0, "swapped"), (24, 0, "swapped")]
    assert "the electrode at x = 8, z = 0 m is weak" in capsys.readouterr().out
    model = np.loadtxt(tmp_path / "out" / "model.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(model[:, 2], 100, rtol=0.05)
