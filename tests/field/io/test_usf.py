import numpy as np
import pytest
from numpy.testing import assert_allclose
from tem_files import read_all, read_back, sweep, usf

from gmeasures import FieldFileError, read_data

LOOP = {"ARRAY": "CENTRAL LOOP TEM", "LOOP_SIZE": "40, 20", "VOLTAGE_UNITS": "V/AM2"}
RAMP = {"RAMP_TIME": 5e-6}
TIMES = np.array([1e-5, 2e-5, 4e-5, 8e-5, 16e-5])
DECAY = 1e-14 / TIMES**2


def plain(keys=RAMP, number=1, decay=DECAY, quality=1):
    return sweep(number, keys, "TIME, VOLTAGE, QUALITY", TIMES, decay, quality)


def test_repeats_moments_flags_and_noise(tmp_path):
    low, high = RAMP | {"CURRENT": 1}, RAMP | {"CURRENT": 8}
    sweeps = [
        plain(low, 1, 1.01 * DECAY, [0, 1, 1, 1, 1]),
        plain(high, 2, [*DECAY[:4], 99999]),
        plain(low, 3, DECAY * [1, 50, 0.99, 0.99, 0.99], [0, 0, 1, 1, 1]),
        plain({"SWEEP_IS_NOISE": 1, "CURRENT": 0}, 4, 1e-9),
    ]
    data = read_back(tmp_path, usf((LOOP, *sweeps)))
    assert_allclose(-data.dobs, [*DECAY * [1.005, 1.01, 1, 1, 1], *DECAY[:4]])
    datum = [[0, 1, 2, 3, 4], [5, 6, 7, 8, -1], [0, -1, 2, 3, 4], 5 * [-1]]
    assert data.row_datum.reshape(4, 5).tolist() == datum
    aside = {i: data.row_reasons[i] for i in np.flatnonzero(~data.row_used)}
    assert aside == {
        **dict.fromkeys([0, 10, 11], "flagged as bad in the file"),
        9: "no reading",
        **dict.fromkeys(range(15, 20), "noise sweep"),
    }
    assert_allclose(data.standard_deviation[1:], -0.03 * data.dobs[1:])
    assert not data.errors_stated and any("taken as 3%" in note for note in data.notes)


def test_calibration_filters_and_widths(tmp_path):
    keys = {"TIME_DELAY": -1e-6, "FIELD_SHIFT_FACTOR": 1.05, "RX_FRONTGATE": 2e-5}
    keys |= {"LOW_PASS": "300000, 2, 450000, 1", "RAMP_TIME": 8.5e-6}
    table = sweep(1, keys, "TIME, WIDTH, VOLTAGE", TIMES, TIMES / 5, DECAY)
    data = read_back(tmp_path, usf((LOOP, table)))
    receiver = data.survey.source_list[0].receiver_list[0]
    assert data.row_reasons[:2] == ["during the turn-off", "before the receiver opens"]
    assert_allclose(data.row_locations["time"], TIMES)
    assert_allclose([receiver.times, receiver.widths], [TIMES[2:] - 1e-6, TIMES[2:] / 5])
    assert_allclose(receiver.low_pass, [3e5, 3e5, 4.5e5])
    assert_allclose(-data.dobs, 1.05 * DECAY[2:])


def test_earlier_pulses_alternate(tmp_path):
    data = read_back(tmp_path, usf((LOOP, plain(RAMP | {"FREQUENCY": 250}))))
    current = data.survey.source_list[0].waveform.eval
    assert [current(t * 1e-3) for t in np.arange(-5.5, 1)] == [0, 1, 0, -1, 0, 1, 0]


def test_a_ramp_of_zero_is_replaced_and_doubted(tmp_path):
    data = read_back(tmp_path, usf((LOOP, plain({"RAMP_TIME": 0}))))
    assert_allclose(data.survey.source_list[0].waveform.times, [0, 3e-6])
    assert_allclose(data.standard_deviation / DECAY, np.maximum(1.5e-6 / (TIMES - 3e-6), 0.03))
    assert "3 µs is assumed" in data.notes[0]


def test_soundings_do_not_share_keys(tmp_path):
    first = LOOP | {"SOUNDING_NAME": "a", "LOOP_TURNS": 2}
    a, b = read_all(tmp_path, usf((first, plain()), (LOOP | {"SOUNDING_NAME": "b"}, plain())))
    assert (a.name, b.name) == ("site_a", "site_b")
    assert_allclose(2 * a.dobs, b.dobs)


def test_sweeps_do_not_share_keys(tmp_path):
    noise = plain({"SWEEP_IS_NOISE": 1})
    data = read_back(tmp_path, usf((LOOP, noise, plain(number=2))))
    assert data.row_used.tolist() == 5 * [False] + 5 * [True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ARRAY": "SCHLUMBERGER"}, "line 5: only TEM loops"),
        ({"ARRAY": "FIXED LOOP TEM"}, "position is unknown"),
        ({"LOOP_SIZE": ""}, "needs a /LOOP_SIZE"),
        ({"LOOP_SIZE": "-40, 40"}, "line 6: LOOP_SIZE must be from"),
        ({"VOLTAGE_UNITS": "furlong"}, "line 7: unknown VOLTAGE_UNITS"),
        ({"VOLTAGE_UNITS": "V/AMP"}, "needs a /COIL_SIZE"),
        ({"VOLTAGE_UNITS": "V/M2"}, "needs a /CURRENT"),
        ({"TX_RAMP": "0, 1, 0, 0"}, "line 8: TX_RAMP must be"),
        ({"LOW_PASS": "450000"}, "line 8: LOW_PASS must be"),
    ],
)
def test_impossible_settings(keys, message, tmp_path):
    with pytest.raises(FieldFileError, match=message):
        read_all(tmp_path, usf((LOOP | keys, plain())))


@pytest.mark.parametrize("dummy", ["99999", "99999.0", "9.99990e+04", "1.000E+05"])
def test_the_dummy_is_known_by_its_value(tmp_path, dummy):
    times = np.geomspace(3e-5, 3e-3, 12)
    values = [f"{1e-5 * (time / 3e-5) ** -2.5:e}" for time in times]
    values[8] = dummy
    keys = ["//DUMMY: 99999", "/ARRAY: CENTRAL LOOP TEM", "/LOOP_SIZE: 40, 40"]
    keys += ["/VOLTAGE_UNITS: V/AM2", "/RAMP_TIME: 4e-6", f"/TIME_DELAY: {dummy}", "/END"]
    rows = [f"{time:e}, {value}" for time, value in zip(times, values, strict=True)]
    (tmp_path / "a.usf").write_text("\n".join([*keys, "TIME, VOLTAGE", *rows, "/END"]))
    (data,) = read_data(tmp_path / "a.usf")
    assert np.flatnonzero(~data.row_used).tolist() == [8]
