"""Chargeability, on a small line whose readings come from two DC simulations."""

import json
from dataclasses import replace

import numpy as np
import pytest
from dc_files import Survey, read_back, row, unified
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures.field.io import Chargeability
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.problems.ip import has_chargeability, ip_problem, with_found_errors

WILD, MISSING = [11, 40], 25


def truth(centers):
    """A shallow body in mV/V, which makes some readings negative."""
    x, z = centers.T
    return np.where((abs(x - 15) < 4) & (z > -2.5), 60.0, 2.0)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """The problem of a dipole-dipole line over 100 ohm-m, its survey, and its exact IP readings."""
    x = 2.0 * np.arange(16)
    numbers = [(a + 1, a, a + n + 1, a + n + 2) for n in range(1, 7) for a in range(1, 15 - n)]
    size = len(numbers)
    survey = Survey(np.c_[x, 0 * x], np.array(numbers), np.full(size, 100.0), np.full(size, 0.02))
    problem = dc_problem(read_back(tmp_path_factory.mktemp("ip"), unified(survey)))
    dpred, model = problem.simulation.dpred, problem.starting_model
    charged = model - np.log1p(-truth(problem.cell_centers) / 1e3)
    return problem, survey, problem.data.to_rows(1e3 * (1 - dpred(model) / dpred(charged)))


def with_readings(problem, values, errors=None):
    data = problem.data.with_uncertainty(problem.data.standard_deviation)
    data.chargeability = Chargeability(values, errors, "mV/V")
    return replace(problem, data=data)


def test_the_linear_response_is_that_of_two_dc_simulations(line):
    dc, _, exact = line
    problem = ip_problem(with_readings(dc, exact), dc.starting_model)
    predicted = problem.data.to_rows(problem.simulation.dpred(truth(dc.cell_centers)))
    # They differ in the second order: by a share of up to the chargeability, 6 %.
    assert_allclose(predicted, exact, atol=0.06 / 2 * exact.max())


def test_the_command_finds_the_body_despite_wild_readings(line, tmp_path):
    dc, survey, exact = line
    readings = exact + np.random.default_rng(0).normal(0, 0.4, len(exact))
    readings[WILD] = 300, -200
    header, size = unified(survey).replace("rhoa err", "rhoa err ip"), len(exact)
    lines = header.splitlines()
    lines[-size:] = [f"{old} {row(ip)}" for old, ip in zip(lines[-size:], readings, strict=True)]
    (tmp_path / "line.dat").write_text("\n".join(lines))
    (summary,) = gm.invert_file(tmp_path / "line.dat", tmp_path, verbose=False, boundary=30)

    found = json.loads((tmp_path / "summary.json").read_text())["chargeability"]
    assert found["converged"] and found["fits"] and found["unit"] and summary["n_outliers"] == 0
    model, intervals, rows = (
        np.genfromtxt(tmp_path / f"chargeability{name}.csv", delimiter=",", names=True)
        for name in ("", "_uncertainty", "_data")
    )
    assert model.dtype.names == ("x", "z", "chargeability")
    assert model["chargeability"].min() >= 0 and intervals["low"].min() >= 0
    true, near = truth(dc.cell_centers), model["z"] > -4
    assert abs(model["chargeability"] - true)[near].sum() < 0.35 * true[near].sum()
    assert ((intervals["low"] <= true) & (true <= intervals["high"]))[near].mean() > 0.8
    assert_allclose(rows["observed"], readings, rtol=1e-8)
    assert rows["outlier"][WILD].all() and rows["outlier"].sum() <= 4
    real = exact < -1
    assert real.any() and (rows["predicted"][real] < 0).all()


def test_stated_errors_are_used_and_gaps_are_named(line):
    dc, _, exact = line
    values, errors = exact.copy(), np.full(len(exact), 0.7)
    values[MISSING], errors[3] = np.nan, np.nan
    data = ip_problem(with_readings(dc, values, errors), dc.starting_model).data
    assert data.errors_stated and np.flatnonzero(~data.row_used).tolist() == [MISSING]
    assert_allclose(np.delete(data.to_rows(data.standard_deviation), [3, MISSING]), 0.7)
    assert data.row_reasons[MISSING] == "no chargeability" and "no error" in data.row_reasons[3]
    assert not has_chargeability(with_readings(dc, np.where(exact == exact[0], 1, np.nan)).data)


@pytest.mark.parametrize(("noise", "doubted"), [(2.0, False), (60.0, True)])
def test_errors_are_found_to_grow_as_the_signal_weakens(line, noise, doubted):
    dc, _, exact = line
    resistance = abs(dc.data.to_rows(dc.data.dobs))
    true = noise * (0.5 + np.median(resistance) / resistance)
    readings = exact + np.random.default_rng(1).normal(0, true)
    problem = ip_problem(with_readings(dc, readings), dc.starting_model)
    problem = with_found_errors(problem, truth(dc.cell_centers), dc.data.dobs)
    # Over the body, the strongest signals have the error of the weights instead.
    found, weak = problem.data.to_rows(problem.data.standard_deviation), true > 2 * noise
    assert_allclose(found[weak], true[weak], rtol=0.6)
    assert found[~weak].mean() < found[weak].mean() / 2
    assert ("mostly noise" in problem.doubt) == doubted
