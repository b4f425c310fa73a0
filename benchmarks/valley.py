"""The sample line that comes with gmeasures, and the picture that opens the README.

    python benchmarks/valley.py [--write]

The line crosses a buried valley. Its readings have 2 % noise, 2 % of them are wild, and one
electrode has poor contact. ``--write`` makes that file anew. gmeasures runs with no options. The
others are helped by hindsight: SimPEG's ``Sparse``, on our mesh and simulation, stops at the model
nearest to the truth, and pyGIMLi's robust, blocky inversion gets the best of three λ.
"""

import argparse
import hashlib
from pathlib import Path

import earths
import ground
import matplotlib.pyplot as plt
import numpy as np
import peers
from matplotlib.colors import LogNorm
from scipy.spatial import KDTree
from speed_cases import counted

import gmeasures as gm
from gmeasures.examples import VALLEY
from gmeasures.field.outputs.tables import boundary
from gmeasures.field.problems.dc import dc_problem

FILL, ROCK, LEVEL = 30.0, 300.0, 100.0
BAD_ELECTRODE = 9


def bedrock(x):
    return 4 + 0.012 * x + 13 * np.exp(-(((x - 100) / 28) ** 2))


EARTH = earths.Earth(
    "sample", "sharp", lambda x, depth: np.log10(np.where(depth < bedrock(x), FILL, ROCK))
)


def write():
    rng, rows = np.random.default_rng(0), earths.arrays()
    errors = 0.02 * rng.standard_normal(len(rows))
    touched = (rows == BAD_ELECTRODE).any(axis=1)
    errors[touched] += 0.2 * rng.standard_normal(touched.sum())
    wild = rng.permutation(len(rows))[:10]
    errors[wild] += rng.choice([-1, 1], 10) * rng.uniform(0.3, 0.9, 10)
    a, b, m, n = earths.SPACING * rows.T
    factor = 2 * np.pi / (1 / abs(a - m) - 1 / abs(b - m) - 1 / abs(a - n) + 1 / abs(b - n))
    readings = factor * EARTH.resistances() * np.exp(errors)
    lines = ["# A synthetic line over a buried valley: 30 ohm-m of fill on 300 ohm-m of rock."]
    lines += [f"{earths.N_ELECTRODES}", "# x z"]
    lines += [f"{earths.SPACING * k:g} 0" for k in range(earths.N_ELECTRODES)]
    lines += [f"{len(rows)}", "# a b m n rhoa err"]
    lines += [
        "{} {} {} {} {:.2f} 0.02".format(*row + 1, value)
        for row, value in zip(rows, readings, strict=True)
    ]
    VALLEY.write_text("\n".join(lines) + "\n", encoding="utf-8")


def best(models):
    return min(models, key=lambda model: ground.error(EARTH, model))


def simpeg():
    (data,) = gm.read_data(VALLEY)
    line = dc_problem(data)
    tried, parts = counted(line.simulation), (line.simulation, data, line.mesh)
    peers.simpeg_sparse(*parts, line.starting_model, alpha_s=1e-3, iterations=25)
    cells = line.mesh.point2index(ground.POINTS)
    return best(np.frombuffer(model)[cells] / np.log(10) for model in tried)


def pygimli():
    runs = (peers.pygimli_blocky(VALLEY, lam=lam) for lam in (10, 30, 100))
    return best(np.log10(rho[KDTree(at).query(ground.POINTS)[1]]) for at, rho, _ in runs)


def draw(models, band):
    figure, axes = plt.subplots(
        2, 2, figsize=(11, 4.3), sharex=True, sharey=True, layout="constrained"
    )
    x, seen = ground.X[0], earths.within_reach(ground.POINTS)
    for ax, (title, model) in zip(axes.flat, models.items(), strict=True):
        shown = np.where(seen, 10**model, np.nan).reshape(ground.X.shape)
        image = ax.pcolormesh(ground.X, -ground.Z, shown, norm=LogNorm(15, 600), cmap="viridis")
        ax.plot(x, bedrock(x), "k--", linewidth=1.2, label="true bedrock")
        ax.plot(earths.SPACING * np.arange(earths.N_ELECTRODES), 0 * x[: earths.N_ELECTRODES], "k.")
        ax.set(xlabel="Distance (m)", ylabel="Depth (m)", ylim=(earths.REACH, 0))
        ax.set_title(title, loc="left", fontsize=11)
        ax.label_outer()
        print(f"{title}: error {ground.error(EARTH, model):.3f}")
    ax.fill_between(*band, color="tab:red", alpha=0.5, linewidth=0, label="90 % interval")
    ax.set_xlim(0, earths.LENGTH)
    ax.legend(loc="lower left", fontsize=8, framealpha=0.9)
    bar = figure.colorbar(image, ax=axes, label="Resistivity (Ωm)", pad=0.01)
    bar.set_ticks([30, 100, 300], labels=["30", "100", "300"])
    bar.minorticks_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "picture.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="make the sample file anew")
    if parser.parse_args().write:
        write()
    name = "sample-" + hashlib.sha256(VALLEY.read_bytes()).hexdigest()[:12]
    earths.CACHE.mkdir(parents=True, exist_ok=True)
    outcome = earths.invert(gm.read_data(VALLEY)[0], boundary=LEVEL)
    cells = outcome.ground.mesh.point2index(ground.POINTS)
    models = {
        "The truth": np.log10(EARTH.resistivity(*ground.POINTS.T)),
        "SimPEG, Sparse": ground.cached(f"{name}-simpeg", simpeg),
        "pyGIMLi, robust and blocky": ground.cached(f"{name}-pygimli", pygimli),
        "gmeasures, with no tuning": np.log10(outcome.resistivity[cells]),
    }
    x, low, high = (boundary(outcome, LEVEL)[name] for name in ("x", "low", "high"))
    draw(models, (x, low, high))
    holds = (low <= bedrock(x)) & (bedrock(x) <= high)
    print(f"The interval holds the bedrock in {holds.sum()} of {holds.size} columns.")


if __name__ == "__main__":
    main()
