import numpy as np
import pytest
from dc_files import half_space, read_back, row, survey_electrodes, write
from instrument_files import dipole_dipole, ohmpi
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError, read_data, reciprocals

ABSOLUTE, RELATIVE = 1e-4, 0.02


def measured(electrodes, resistance, rng, name="r"):
    noisy = resistance + rng.normal(0, ABSOLUTE + RELATIVE * abs(resistance))
    values = noisy if name == "r" else noisy / half_space(electrodes)
    return [f"xa xb xm xn {name}", *map(row, electrodes[..., 0], values)]


@pytest.fixture(scope="module")
def line():
    survey = dipole_dipole(28)
    return survey.electrodes, survey.resistance


@pytest.mark.parametrize("wild", [0, 0.05])
@pytest.mark.parametrize("model", [(1e-3, 0.02), (0, 0.05), (2e-4, 0)])
def test_the_fit_recovers_the_noise(model, wild):
    rng = np.random.default_rng(0)
    true = np.tile(np.geomspace(2e-2, 10, 2000), 2)
    deviation = model[0] + model[1] * true
    noisy = (true + rng.normal(0, deviation)) * np.where(rng.random(4000) < wild / 2, 3, 1)
    found = reciprocals.fit(np.arange(4000).reshape(2, -1).T, noisy)
    assert_allclose(found.deviation(true), deviation, rtol=0.15)
    assert found.discordant.mean() == pytest.approx(wild, abs=0.012)


def test_pairs_within_one_file(tmp_path, line):
    (electrodes, resistance), rng = line, np.random.default_rng(1)
    # Exchanging the dipoles keeps a reading; turning one of them round reverses it.
    others = measured(electrodes[::2, [3, 2, 0, 1]], -resistance[::2], rng)
    data = read_back(tmp_path, "\n".join(measured(*line, rng) + others[1:]))
    pairs, size = data.reciprocals, len(resistance)
    assert pairs.rows.tolist() == [[i, size + i // 2] for i in range(0, size, 2)]
    first, second = abs(data.row_values[pairs.rows]).T
    assert_allclose(
        [pairs.resistance, pairs.difference], [(first + second) / 2, abs(first - second)]
    )
    assert data.errors_stated and data.nD == size + len(pairs.rows)
    assert_allclose(data.standard_deviation, ABSOLUTE + RELATIVE * abs(data.dobs), rtol=0.3)


@pytest.mark.parametrize("names", [("r", "r"), ("rhoa", "r"), ("r", "rhoa"), ("rhoa", "rhoa")])
@pytest.mark.parametrize("turned", [False, True])
def test_a_second_file(tmp_path, line, turned, names):
    (electrodes, resistance), rng = line, np.random.default_rng(2)
    true = electrodes[:, [3, 2, 1, 0]]
    written = np.nanmax(true, axis=(0, 1)) - true if turned else true
    second = write(tmp_path, "back.txt", "\n".join(measured(written, resistance, rng, names[1])))
    data = read_back(tmp_path, "\n".join(measured(*line, rng, names[0])), reciprocal=second)
    assert_allclose(survey_electrodes(data), np.concatenate([electrodes, true]))
    assert_allclose(data.to_rows(data.dobs), np.tile(resistance, 2), rtol=0.1, atol=5 * ABSOLUTE)
    assert data.reciprocals.relative == pytest.approx(RELATIVE, rel=0.2)
    assert any("reversed" in note for note in data.notes) == turned


def test_numbered_electrodes_keep_the_first_files_numbers(tmp_path):
    survey, back = dipole_dipole(), dipole_dipole()
    back.numbers = 13 - survey.numbers[:, ::-1]
    back.apparent = survey.apparent * np.random.default_rng(0).normal(1, 0.01, len(back.numbers))
    second = write(tmp_path, "back.csv", ohmpi(back))
    data = read_back(tmp_path, ohmpi(survey), reciprocal=second, spacing=2)
    assert data.row_locations["a"].tolist() == [*survey.numbers[:, 0], *survey.numbers[:, 3]]
    assert_allclose(data.row_locations["xa"], 2 * (data.row_locations["a"] - 1))


def test_what_gives_no_error_model(tmp_path, line):
    electrodes, resistance = line
    normal, back = (
        "\n".join(map(row, x[..., 0], resistance)) for x in (electrodes, electrodes[:, ::-1])
    )
    assert read_back(tmp_path, f"xa xb xm xn r\n{normal}\n{back}").reciprocals is None
    for content, message in ((back, "are copies"), ("0 300 100 200 5", "has 0 reciprocals")):
        second = write(tmp_path, "back.txt", f"xa xb xm xn r\n{content}")
        with pytest.raises(FieldFileError, match=f"back.txt: .*{message}"):
            read_back(tmp_path, f"xa xb xm xn r\n{normal}", reciprocal=second)


def test_a_larger_stated_error_stands(tmp_path, line):
    rng = np.random.default_rng(3)
    rows = measured(*line, rng)[1:] + measured(line[0][:, ::-1], line[1], rng)[1:]
    data = read_back(tmp_path, "xa xb xm xn r err\n" + " 0.1\n".join(rows) + " 0.001")
    relative = data.to_rows(data.standard_deviation / abs(data.dobs))
    assert relative[0] == pytest.approx(0.1) and relative[-1] == pytest.approx(RELATIVE, rel=0.2)


def test_a_field_line_measured_from_both_ends(field):
    normal, back = (field / "instruments" / f"syscal_{x}.txt" for x in ("normal", "reciprocal"))
    (data,) = read_data(normal, reciprocal=back)
    assert len(data.reciprocals.rows) == 990 and data.reciprocals.relative < 0.02
    assert np.isfinite(data.chargeability.values).sum() == 1980
