"""Writers of each instrument's export, for a survey over a half-space."""

import numpy as np
from dc_files import Survey

SPACING = 2.5
DECAY = np.array([1.75, 1.0, 0.625])  # With the widths below, its mean is 1.
WIDTHS = (20, 40, 40)


def dipole_dipole(n_electrodes=12, seed=0):
    """Positions from x = 0, and an apparent resistivity and chargeability for each reading."""
    x = SPACING * np.arange(n_electrodes)
    numbers = [
        (a, a + 1, m, m + 1) for a in range(1, n_electrodes) for m in range(a + 2, n_electrodes)
    ]
    rng = np.random.default_rng(seed)
    apparent = np.round(rng.uniform(80, 120, len(numbers)), 2)
    survey = Survey(np.column_stack([x, 0 * x]), np.array(numbers), apparent, None)
    survey.ip = np.round(rng.uniform(5, 15, len(numbers)), 2)
    return survey


def _readings(survey):
    """Each row's numbers, x, apparent resistivity, millivolts for 200.5 mA, and chargeability."""
    x = survey.electrodes[..., 0].tolist()
    columns = survey.apparent, 200.5 * survey.resistance, survey.ip
    return zip(survey.numbers.tolist(), x, *columns, strict=True)


def _lines(separator, *rows):
    def cell(value):
        return f"{value:.9g}" if isinstance(value, float) else str(value)

    return "".join((r if isinstance(r, str) else separator.join(map(cell, r))) + "\n" for r in rows)


def prosys_text(survey, separator="\t"):
    names = [
        "El-array",
        "Spa.1",
        "Spa.2",
        "Spa.3",
        "Spa.4",
        "Rho",
        "Dev.",
        "M",
        "Sp",
        "Vp",
        "In",
        "Date",
    ]
    rows = [
        ("", "Dipole Dipole", *x, rho, 4.5, ip, -3.5, u, 200.5, "3/14/2021 9:26:53 AM")
        for _, x, rho, u, ip in _readings(survey)
    ]
    return _lines(separator, ["", *names], *rows)


def prosys_csv(survey):
    names = ["El-array", *(f"{g}x{e} (m)" for g in ("", "Global ") for e in "ABMN"), "Rho (Ohm.m)"]
    names += ["Dev. M", "Dev. Rho (%)", "SP (mV)", "VMN (mV)", "IAB (mA)", "Name", "Cole M"]
    names += [f"M{i} (mV/V)" for i in range(1, 5)] + [f"TM{i} (ms)" for i in range(1, 5)]
    rows = [
        ("Mixed / other", *x, *x, rho, 0.5, 4.5, 1, u, 200.5, "", 0, *ip * DECAY, 0, *WIDTHS, 0)
        for _, x, rho, u, ip in _readings(survey)
    ]
    return _lines(",", names, *rows)


def terrameter(survey):
    names = ["Time", "MeasID", "DPID", *(f"{e}({x})" for e in "ABMN" for x in "xyz"), "Note"]
    names += ["I(mA)", "U(V)", "R(Ohm)", "Var(%)", "Rho-a(Ohm-m)", "IP Delay Window(mV/V)"]
    names += [f"IP #{i}(mV/V)" for i in (1, 2, 3)]
    rows = [
        ("2021-03-14 09:26:53", 7, 1, *(c for p in x for c in (p, 0, 0)), "", 200.5, u / 1000)
        + (u / 200.5, 4.5, rho, 99, *ip * DECAY, "")
        for _, x, rho, u, ip in _readings(survey)
    ]
    top = ["Filename: line", *["\t- Setting: 1"] * 120, "\t- IP_WindowSecList: 0.01 0.02 0.04 0.04"]
    log = ["-" * 30, "Measurement log:", ("2021-03-14 09:30:00", 1.5, 2.5, "Measuring done")]
    return _lines("\t", *top, names, *rows[:9], *log, *top, names, *rows[9:], *log)


def supersting(survey, unit="meter"):
    scale = 0.3048 if unit == "feet" else 1
    rows = [
        (i, "USER   ", 20210314, "09:26:53", u / 200.5, 45, 200, rho, "LINE ")
        + tuple(c / scale for p in x for c in (p, 0, 0))
        + ("IP:", 260, 2000, *[0.001] * 6, ip / 1000, "Cmd=1", "Ch=1")
        for i, (_, x, rho, u, ip) in enumerate(_readings(survey), 1)
    ]
    top = "Advanced Geosciences, Inc. SuperSting R8-IP", "Firmware version: 1", f"Unit: {unit}"
    return _lines(",", *top, *rows)


def lippmann(survey):
    listed = [
        f"* Electrode [{i:3}] x y z (m) = {x:9.3f} {0:9.3f} {z:9.3f}"
        for i, (x, z) in enumerate(survey.positions, 1)
    ]
    names = "* num A B M N I U dU U90 rho phi f n nAB X Y Z Time U(Tx)"
    rows = [
        (i, *numbers, 200.5, u, 4.5, 0.1, rho, ip, 2.5, 6, 1, 1, 0, -1, "09:26:53.10", 40)
        for i, (numbers, _, rho, u, ip) in enumerate(_readings(survey), 1)
    ]
    units = "*      mA mV % mV Ohmm mrad Hz - - m m m hh:mm:ss.ss V"
    return _lines("  ", "* Data file >a.tx0<", *listed, "1   1.843", "2   1.5", names, units, *rows)


def ares(survey):
    names = [
        "C1[el]",
        "C2[el]",
        "P1[el]",
        "P2[el]",
        "Array",
        "Uout[V]",
        "I[mA]",
        "U[mV]",
        "AppRes[Ohmm]",
        "St-dev[%]",
    ]
    names += [name for i in (1, 2, 3) for name in (f"IP{i}[%]", f"IP{i}-dev")]
    rows = [
        (*(n - 1 if n else "inf" for n in numbers), "DD", 99, 200.5, u, rho, 4.5)
        + tuple(value for window in ip * DECAY for value in (window, 3))
        for numbers, _, rho, u, ip in _readings(survey)
    ]
    top = "Device: ARES II", f"Electrode distance: {SPACING} m", ("IP windows:", 20, 40, "40 ms")
    return _lines("\t", *top, "Measured data:", names, *rows)


def ohmpi(survey):
    names = [
        "time",
        "A",
        "B",
        "M",
        "N",
        "inj time [ms]",
        "Vmn [mV]",
        "I [mA]",
        "R [ohm]",
        "R_std [%]",
        "Ps [mV]",
    ]
    rows = [
        ("2021-03-14T09:26:53", *numbers, 500, u, 200.5, u / 200.5, 4.5, 1)
        for numbers, _, _, u, _ in _readings(survey)
    ]
    return _lines(",", names, *rows)
