"""Synthetic field files with which to try ``--time-lapse`` and ``--line``."""

import os
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg.electromagnetics import time_domain as tdem

from ..field.io.dc_survey import survey_of
from ..simulations.dc import DCSimulation2D
from ..simulations.tem import LayeredTEMSimulation


def write_surveys(folder: str | os.PathLike) -> list[Path]:
    """Write four DC surveys over a spreading plume, and return their paths.

    The plume halves the resistivity of a sand of 150 ohm-m, which lies on clay at a depth of about
    7 m. Each reading has a lasting error of 2 % and a fresh one of 0.5 %. In each survey 5 % of
    them are missing, and 2 % are wild.
    """
    dipoles = [
        (a, a + s, a + s * n, a + s * n + s) for s in (1, 2) for n in range(2, 8) for a in range(25)
    ]
    x = 2.0 * np.array([array for array in dipoles if array[-1] < 25])
    survey, order = survey_of(np.dstack([x, 0 * x]), np.arange(len(x)))
    mesh = TensorMesh(
        [[(0.4, 14, -1.5), (0.4, 120), (0.4, 14, 1.5)], [(0.3, 14, -1.5), (0.3, 30)]], "CN"
    )
    mesh.origin += (24, 0)
    along, depth = mesh.cell_centers.T * [[1], [-1]]
    ground = np.where(depth < 7 + np.sin(along / 8), 150.0, 40.0)
    rng, paths = np.random.default_rng(0), []
    lasting = rng.normal(0, 0.02, len(x))
    for k, date in enumerate(("2024-04-02", "2024-05-06", "2024-06-03", "2024-07-01")):
        plume = (
            np.hypot((along - 14 - 3.5 * k) / (2.5 + 2.5 * k), (depth - 2.6 - 0.3 * k) / 1.5) < 1
        )
        rho = ground / (1 + plume * (k > 0))
        readings = DCSimulation2D(mesh, survey, rho=rho, formulation="nodal").dpred()
        errors = lasting + rng.normal(0, 0.005 + 0.3 * (rng.random(len(x)) < 0.02))
        table = np.c_[x[order], readings * np.exp(errors), np.full(len(x), 2.0)]
        kept = table[rng.random(len(x)) > 0.05]
        paths.append(_write(Path(folder, f"plume_{date}.csv"), "xa,xb,xm,xn,r,err (%)", kept))
    return paths


def write_soundings(folder: str | os.PathLike) -> tuple[list[Path], Path]:
    """Write twelve TEM soundings 30 m apart, and return their paths and that of their stations.

    A clay of 12 ohm-m, in ground of 120 ohm-m, dips along the line and pinches out before its end.
    The readings have 3 % noise. A fence spoils the fifth sounding.
    """
    times, rng, paths = np.geomspace(1e-5, 2e-3, 22), np.random.default_rng(0), []
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], times, "z")
    corners = 20.0 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0], [-1, -1, 0]])
    survey = tdem.Survey([tdem.sources.LineCurrent([coil], corners)])
    for k in range(12):
        layers = TensorMesh([[14 + 2.2 * k, max(min(30, 7 * (10 - k)), 1e-6), 1]])
        readings = abs(LayeredTEMSimulation(layers, survey, rho=np.array([120, 12, 120])).dpred())
        readings *= rng.normal(1, 0.03, times.size) * (
            np.geomspace(3, 30, times.size) if k == 4 else 1
        )
        header = "loop: 40 m\ncurrent: 1\noffset: 0\nramp: 0\ntime (s),dBdt (T/s),error"
        table = np.c_[times, readings, 0.03 * readings]
        paths.append(_write(Path(folder, f"S{k + 1:02d}.txt"), header, table))
    rows = [[path.stem, 30 * k] for k, path in enumerate(paths)]
    return paths, _write(Path(folder, "stations.csv"), "name,x", np.array(rows), "%s")


def _write(path: Path, header: str, table: np.ndarray, number: str = "%.6g") -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "x") as file:
        np.savetxt(file, table, number, ",", header=header, comments="")
    return path
