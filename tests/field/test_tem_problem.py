import numpy as np
import pytest
from scipy.constants import mu_0
from tem_files import WRITERS, random_sounding, read_back

import gmeasures as gm
from gmeasures.cli import main
from gmeasures.field.problems.tem import tem_problem


def late_time(rho, folder, name="terratem"):
    """A small loop on a half-space (Ward & Hohmann 1988, eq. 4.100), with one wild gate."""
    s = random_sounding(0)
    s.side, s.ramp = 2.0, 1e-7
    s.decay = s.side**2 * mu_0**2.5 / (20 * (np.pi * rho) ** 1.5 * s.times**2.5)
    s.decay[8] *= 5
    s.errors = 0.05 * s.decay
    return read_back(folder, WRITERS[name](s))


@pytest.mark.parametrize("name", ["terratem", "walktem", "temfast", "table"])
@pytest.mark.parametrize("rho", [1.0, 2000.0])
def test_the_start_is_the_half_space(name, rho, tmp_path):
    data = late_time(rho, tmp_path, name)
    problem = tem_problem(data)
    np.testing.assert_allclose(np.exp(problem.starting_model), rho, rtol=0.02)
    ratio = problem.simulation.dpred(problem.starting_model) / data.dobs
    np.testing.assert_allclose(np.delete(ratio, 8), 1, rtol=0.03)
    reach = np.sqrt(2 * data.row_locations["time"].max() * rho / mu_0)
    assert problem.mesh.nodes_x[-2] == pytest.approx(reach, rel=0.02)


def test_depth_and_cell_size(tmp_path):
    data = late_time(30, tmp_path)
    mesh = tem_problem(data, depth=80, cell_size=2).mesh
    assert mesh.nodes_x[-2] == pytest.approx(80) and 1.8 < mesh.h[0][0] <= 2
    with pytest.raises(ValueError, match="depth must be a positive"):
        tem_problem(data, depth=np.nan)
    with pytest.raises(ValueError, match="make 1 layers"):
        tem_problem(data, depth=1, cell_size=2)
    with pytest.raises(ValueError, match="only 0 of"):
        tem_problem(data.with_uncertainty(np.inf))


def test_inversion_finds_the_half_space_despite_a_wild_gate(tmp_path):
    problem = tem_problem(late_time(30, tmp_path))
    result = gm.invert(problem.simulation, problem.data, problem.mesh, problem.starting_model + 0.7)
    assert result.converged
    assert np.flatnonzero(result.outliers).tolist() == [8]
    assert np.exp(np.median(result.model)) == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize(("factor", "code"), [(1e6, 2), (1e-6, 0)])
def test_readings_in_the_wrong_unit_are_suspected(tmp_path, capsys, factor, code):
    times = np.geomspace(2e-5, 2e-3, 14)
    decay = factor * 1600 * mu_0**2.5 / (20 * (np.pi * 50) ** 1.5 * times**2.5)
    header = "loop: 40\noffset: 0\ntime,voltage (V/Am2),error (%)"
    np.savetxt(tmp_path / "t.csv", np.c_[times, decay, 3 + 0 * times], "%.5g", ",", header=header)
    assert (
        main(
            ["invert", str(tmp_path / "t.csv"), "--out", str(tmp_path), "--no-appraisal", "--quiet"]
        )
        == code
    )
    out, err = (text.replace(str(tmp_path), "") for text in capsys.readouterr())
    assert "check the units" in err and "nan" not in out + err and "derivative" not in out + err
