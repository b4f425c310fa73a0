"""Chargeable bodies that follow no mesh, with wild readings, and the Century zinc deposit.

python benchmarks/chargeability.py [--first SEED] [--count N] [--data FOLDER]
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from earths import Earth, invert, within_reach

import gmeasures as gm
from gmeasures.field.io import Chargeability

WILD = 0.05
#: The standard deviation in mV/V of readings of these chargeabilities and relative resistances.
NOISES = {
    "stated": lambda ip, signal: 0.5 + 0.02 * abs(ip),
    "constant": lambda ip, signal: 1.0 + 0 * ip,
    "relative": lambda ip, signal: 0.1 + 0.05 * abs(ip),
    "weak signals": lambda ip, signal: 0.2 + 0.3 / signal,
}


def body(seed):
    """Return an earth with a conductive ellipse, and its chargeability in mV/V at (x, depth)."""
    u = np.random.default_rng(seed).uniform
    x0, d0, a, b = u(60, 120), u(10, 15), u(15, 28), u(5, 8)
    host, peak, contrast = u(0, 15), u(80, 150), u(0, 0.8)

    def inside(x, depth):
        return np.hypot((x - x0) / a, (depth - d0) / b) < 1

    earth = Earth(f"body{seed}", "sharp", lambda x, d: 2.2 - contrast * inside(x, d), seed=seed)
    return earth, lambda x, depth: np.where(inside(x, depth), peak, host)


def survey(earth, truth, noise):
    """Return the data, and which IP readings are wild. Two DC simulations give them, exactly."""
    charged = replace(earth, log10=lambda x, d: earth.log10(x, d) - np.log10(1 - truth(x, d) / 1e3))
    resistances = earth.resistances()
    ip = 1e3 * (1 - resistances / charged.resistances())
    deviation = NOISES[noise](ip, abs(resistances) / np.median(abs(resistances)))
    rng = np.random.default_rng([earth.seed, 1])
    wild = rng.permutation(ip.size) < WILD * ip.size
    ip += deviation * rng.normal(size=ip.size)
    ip[wild] += rng.choice([-1, 1], wild.sum()) * rng.uniform(30, 300, wild.sum())
    data = earth.data()[0]
    data.chargeability = Chargeability(ip, deviation if noise == "stated" else None, "mV/V")
    return data, wild


def score(outcome, truth, wild):
    """The relative l1 error within reach, the shares flagged, and the share of cells held."""
    fit, mesh = outcome.chargeability, outcome.ground.mesh
    means = np.exp(Earth("", "", lambda x, d: truth(x, d) / np.log(10) / 1e3).on_cells(mesh))
    true, near = 1e3 * np.log(means), within_reach(mesh.cell_centers)
    volumes = mesh.cell_volumes * near
    error = volumes @ abs(fit.values - true) / (volumes @ true)
    held = np.nan
    if fit.interval:
        held = ((fit.interval["low"] <= true) & (true <= fit.interval["high"]))[near].mean()
    return error, fit.rows["outlier"][wild].mean(), fit.rows["outlier"][~wild].mean(), held


def century(folder):
    """Compare the chargeability with the drilled ore: the two pairs of lines that enclose it."""
    (data,) = gm.read_data(folder / "46800POT.OBS", ip=folder / "46800IP.OBS")
    outcome = invert(data, appraise=False)
    blocks = (folder / "geologic_section.csv").read_text().split("End")
    lines = [np.loadtxt(b.splitlines(), delimiter=",", usecols=(0, 2)) for b in blocks[2:6]]
    ore = np.vstack(lines)
    mesh, values = outcome.ground.mesh, outcome.chargeability.values
    x, z = mesh.cell_centers.T
    away = np.hypot(x[:, None] - ore[:, 0], z[:, None] - ore[:, 1]).min(axis=1) > 200
    print(f"Century: median {np.median(values[away & (z > -300)]):.1f} beyond 200 m of the ore")
    for name, points in (("southern", np.vstack(lines[:2])), ("northern", np.vstack(lines[2:]))):
        print(f"  median {np.median(values[mesh.point2index(points)]):.1f} in the {name} block")
    strong = values > 0.75 * values.max()
    middle = np.average(mesh.cell_centers[strong], axis=0, weights=mesh.cell_volumes[strong])
    distance = np.linalg.norm(ore - middle, axis=1).min()
    print(f"  the strongest quarter is centred at {middle.round()}, {distance:.0f} m from the ore")


def main():
    default = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=100, help="seeds below 100 are for design")
    parser.add_argument("--count", type=int, default=3, help="the number of bodies")
    parser.add_argument("--data", type=Path, default=default, help="the folder of field data")
    arguments = parser.parse_args()
    print("| errors | l1 error | worst | wild flagged | good flagged | 90 % intervals hold |")
    print("| --- " * 6 + "|")
    for noise in NOISES:
        scores = []
        for seed in range(arguments.first, arguments.first + arguments.count):
            earth, truth = body(seed)
            data, wild = survey(earth, truth, noise)
            scores.append(score(invert(data), truth, wild))
        error, *shares = np.mean(scores, axis=0)
        shares = " | ".join(f"{100 * share:.1f} %" for share in shares)
        print(f"| {noise} | {error:.2f} | {np.max(scores, axis=0)[0]:.2f} | {shares} |", flush=True)
    if (arguments.data / "ubc").is_dir():
        century(arguments.data / "ubc")


if __name__ == "__main__":
    main()
