"""How many bad electrodes the command names, how many good ones, and what they cost the model.

    python benchmarks/electrodes.py [--design] [--first 0] [--earths 14]

Each earth is inverted twice: as it is, and with the same noise and one to three bad electrodes.
Every second earth has a small, strong body right under an electrode, and every third 3 % of wild
readings, in both inversions.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import earths
import numpy as np
from earths import N_ELECTRODES, SPACING

import gmeasures as gm

NOISE = 0.02
FAULTS = (
    ("noisy", "weak", "noisy"),
    ("swapped", "weak"),
    ("noisy",),
    ("weak", "weak", "noisy"),
    ("swapped",),
    ("weak",),
    ("swapped", "noisy"),
)


def with_shallow_body(earth):
    """A half-ellipse at the surface, about one gap wide, of 5 to 20 times the contrast."""
    u = np.random.default_rng([earth.seed, 1]).uniform
    x0, a, b = SPACING * (round(u(4, N_ELECTRODES - 5)) + u(-0.2, 0.2)), u(1.5, 4), u(1, 2.5)
    contrast = np.sign(u(-1, 1)) * u(0.7, 1.3)

    def log10(x, depth):
        return earth.log10(x, depth) + contrast * (np.hypot((x - x0) / a, depth / b) < 1)

    return replace(earth, name=f"{earth.name}_body", log10=log10)


def line(earth, faults=(), wild=0.0):
    """Return the data as the command reads them, and the fault of each bad electrode."""
    rng = np.random.default_rng([earth.seed, 2])
    arrays, readings, bad = earths.arrays(), earth.resistances(), {}
    errors = rng.standard_normal(len(arrays))
    spoiled = rng.random(errors.size) < wild
    errors[spoiled] = rng.choice([-1, 1], spoiled.sum()) * rng.uniform(5, 30, spoiled.sum())
    factors, order = np.exp(NOISE * errors), np.arange(N_ELECTRODES)
    for fault in faults:
        k = rng.choice([k for k in range(N_ELECTRODES - 1) if not {k, k + 1} & bad.keys()])
        bad[int(k)], rows = fault, (arrays == k).any(axis=1)
        if fault == "noisy":
            factors[rows] *= np.exp(rng.uniform(0.1, 0.3) * rng.standard_normal(rows.sum()))
        elif fault == "weak":
            factors[rows] *= rng.uniform(0.5, 0.85)
        else:
            bad[int(k) + 1], order[[k, k + 1]] = fault, (k + 1, k)
    # The readings are right, and are filed under the wrong electrodes.
    table = np.c_[SPACING * order[arrays], readings * factors, np.full(errors.size, 100 * NOISE)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.csv")
        np.savetxt(path, table, "%.7g", ",", header="xa,xb,xm,xn,r,err (%)", comments="")
        return gm.read_data(path)[0], bad


def run(earth, data):
    """Return the first word of each named electrode's reason, the model's error, and the cost."""
    start = time.process_time()
    outcome = earths.invert(data, appraise=False)
    named = {
        round(electrode.position["x"] / SPACING): electrode.reason.split()[0].rstrip(":")
        for electrode in outcome.suspect_electrodes
    }
    cost = f"{outcome.result.iterations} steps, {time.process_time() - start:.0f} s"
    return named, earths.error(earth, outcome), cost + "".join(f"; {w}" for w in outcome.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--design", action="store_true", help="use the earths meant for tuning")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--earths", type=int, default=len(earths.REPORT))
    options, rows = parser.parse_args(), []
    chosen = list(enumerate(earths.DESIGN if options.design else earths.REPORT))
    for k, earth in chosen[options.first :][: options.earths]:
        earth, wild = with_shallow_body(earth) if k % 2 else earth, 0.03 * (k % 3 == 2)
        false, clean, cost = run(earth, line(earth, wild=wild)[0])
        data, bad = line(earth, FAULTS[k % len(FAULTS)], wild)
        named, error, dearer = run(earth, data)
        print(f"{earth.name}: clean, named {false} ({cost})")
        print(f"  {bad}, named {named}; error x {error / clean:.2f} ({dearer})", flush=True)
        found, right = len(bad.keys() & named), len(bad.items() & named.items())
        rows.append((len(bad), found, right, len(named) - found, bool(false), error / clean))
    bad, found, right, extra, false, _ = np.sum(rows, axis=0)
    ratios = np.array(rows)[:, -1]
    print(f"named {found:.0f} of {bad:.0f}, {right:.0f} with the right reason; {extra:.0f} others")
    print(f"clean lines with any named: {false:.0f} of {len(rows)}")
    print(f"error over the clean line's: mean {ratios.mean():.2f}, worst {ratios.max():.2f}")


if __name__ == "__main__":
    main()
