"""Bad electrodes, from the file to the summary."""

import json

import numpy as np

from gmeasures.cli import main


def test_the_command_names_a_weak_electrode_and_undoes_a_swap(tmp_path, capsys):
    offsets = [(1, 0, n + 1, n + 2) for n in range(1, 6)]
    offsets += [(0, 3 * a, a, 2 * a) for a in range(1, 6)]
    numbers = (np.arange(18)[:, None, None] + offsets).reshape(-1, 4)
    numbers = numbers[numbers.max(axis=1) < 18]
    a, b, m, n = 2.0 * numbers.T
    ohms = 100 / (2 * np.pi) * (1 / abs(a - m) - 1 / abs(a - n) - 1 / abs(b - m) + 1 / abs(b - n))
    ohms *= 1 + 0.02 * np.random.default_rng(0).standard_normal(len(ohms))
    ohms[(numbers == 4).any(axis=1)] *= 0.7
    filed = np.r_[:11, 12, 11, 13:18][numbers]
    path, table = tmp_path / "line.csv", np.c_[2.0 * filed, ohms, 2 + 0 * ohms]
    np.savetxt(path, table, delimiter=",", header="xa,xb,xm,xn,r,err (%)", comments="")

    assert main(["invert", str(path), "--out", str(tmp_path / "out"), "--no-appraisal"]) == 0
    named = json.loads((tmp_path / "out" / "summary.json").read_text())["suspect_electrodes"]
    found = [(each["x"], each["z"], each["reason"].split()[0]) for each in named]
    assert found == [(8, 0, "weak:"), (22, 0, "swapped"), (24, 0, "swapped")]
    assert "the electrode at x = 8, z = 0 m is weak" in capsys.readouterr().out
    model = np.loadtxt(tmp_path / "out" / "model.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(model[:, 2], 100, rtol=0.05)
