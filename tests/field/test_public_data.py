"""Public field data, inverted with no options, against what is known of their ground."""

import copy

import numpy as np
import pytest
from discretize import TensorMesh

from gmeasures.field.io import read_data
from gmeasures.field.io.borehole import read_borehole
from gmeasures.field.outcome import invert_data
from gmeasures.field.settings import Settings


def invert(data, log=None):
    outcome = invert_data(data, Settings(appraise=False), log, verbose=False)
    assert outcome.result.converged and not outcome.misfit_warning, outcome.result
    return outcome


def seen(outcome, values):
    return outcome.ground.grid(values)[outcome.visibility >= 1]


@pytest.fixture(scope="module")
def bedrock(field):
    return invert(*read_data(field / "unified/bedrock.dat"))


def test_bedrock_is_fitted_without_outliers_by_a_blocky_model(bedrock):
    assert bedrock.result.chi2 <= 1.1 and bedrock.result.outliers.mean() <= 0.005
    # In a smooth model the largest tenth of the steps holds about a quarter of the variation, and
    # the median step is 0.17. This ground is called mixed, so it has ramps too.
    steps = abs(np.diff(bedrock.ground.grid(bedrock.result.model)))
    steps = np.sort(steps[bedrock.visibility[:, 1:] >= 1])
    assert steps[-steps.size // 10 :].sum() > 0.5 * steps.sum() and np.median(steps) < 0.04


@pytest.mark.parametrize("seed", [0, 7])  # with 7, a spoiled reading is fitted at a low β
def test_spoiled_readings_of_bedrock_are_found_and_do_no_harm(bedrock, seed):
    rng, data = np.random.default_rng(seed), copy.copy(bedrock.data)
    spoiled = rng.permutation(data.nD) < data.nD // 10
    factor = rng.uniform(1.5, 3, data.nD) ** (spoiled * rng.choice([-1, 1], data.nD))
    # The file's errors are relative, so they follow the readings.
    data.dobs, data.standard_deviation = data.dobs * factor, data.standard_deviation * factor
    result = invert(data).result
    assert result.outliers[spoiled].mean() >= 0.95 and result.outliers[~spoiled].mean() <= 0.01
    assert np.median(seen(bedrock, abs(result.model - bedrock.result.model))) < np.log(1.1)


def test_bedrock_honours_its_log_and_still_fits(bedrock, field):
    log = read_borehole(field / "unified/bedrock.txt")
    outcome = invert(bedrock.data, log)
    ground = outcome.ground
    layer = np.searchsorted(ground.depths, -log.positions["z"]) - 1
    right = np.searchsorted(ground.across[0], 155.01) - 1
    for column in ground.grid(outcome.resistivity)[right - 1 : right + 1]:
        for k in set(layer):
            samples = log.resistivity[layer == k]
            assert samples.min() / 1.501 < column[k] < samples.max() * 1.501
    assert outcome.result.chi2 <= 1.1 and outcome.result.outliers.mean() <= 0.005


def test_century_agrees_with_the_model_of_ubc(field):
    outcome = invert(*read_data(field / "ubc/46800POT.OBS"))
    mesh = TensorMesh.read_UBC(str(field / "ubc/46800E_468MESH.DAT"))
    nx, nz, *values = (field / "ubc/46800E_DCMODA.CON").read_text().split()
    theirs = 1 / np.array(values, float).reshape(int(nz), int(nx))[::-1].ravel()
    cells = mesh.point2index(outcome.ground.problem.cell_centers)
    difference = seen(outcome, abs(np.log(outcome.resistivity / theirs[cells])))
    assert difference.size > 200 and np.median(difference) < np.log(2)


def test_century_is_chargeable_where_the_drills_found_ore(field):
    outcome = invert(*read_data(field / "ubc/46800POT.OBS", ip=field / "ubc/46800IP.OBS"))
    values, mesh = outcome.chargeability.values, outcome.ground.mesh
    # The third to sixth lines of the section are the tops and bottoms of two blocks of ore.
    for line in (field / "ubc/geologic_section.csv").read_text().split("End")[2:6]:
        ore = mesh.point2index(np.loadtxt(line.splitlines(), delimiter=",", usecols=(0, 2)))
        assert np.median(values[ore]) > 2.5 * np.median(values)


def test_schilthorn_has_a_thawed_layer_over_frozen_ground(field):
    outcome = invert(*read_data(field / "unified/schilthorn_ert.data"))
    depths, model = outcome.ground.depths, outcome.ground.grid(outcome.resistivity)
    middle = (depths[1:] + depths[:-1]) / 2
    thawed, frozen = model[:, middle < 2], model[:, (middle > 4) & (middle < 12)]
    assert np.median(frozen) > 1.3 * np.median(thawed)


def test_chiapas_finds_the_lake_bed_and_the_water(field):
    outcome = invert(*read_data(field / "tem/chiapas_tzi13.tem"))
    above = 1 + np.argmax(abs(np.diff(outcome.result.model)))
    assert outcome.ground.depths[above] == pytest.approx(30.3, rel=0.2)
    assert np.median(outcome.resistivity[:above]) == pytest.approx(25, rel=0.2)
