"""How well the default finds sharp, graded and mixed ground, beside a release and pyGIMLi.

    python benchmarks/ground.py --release FOLDER [--design | --sharp NUMBER ...] [--picture FILE]

FOLDER is a checkout of an earlier release. Its results and pyGIMLi's are kept in
``$GMEASURES_CACHE``. pyGIMLi is told whether the ground is graded, and gets the better of two
``zWeight`` in hindsight.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import earths
import families
import numpy as np

X, Z = np.meshgrid(np.arange(0.31, earths.LENGTH, 0.7), -np.arange(0.13, earths.REACH, 0.3))
POINTS = np.c_[X.ravel(), Z.ravel()]
#: pyGIMLi's weights of level boundaries, and its first λ, which falls until the data are fitted.
Z_WEIGHTS, LAMBDA = (0.3, 1.0), 20.0


def error(earth, log10):
    """The mean of |log₁₀(model / truth)| within reach, for a model at the `POINTS`."""
    seen = earths.within_reach(POINTS)
    return float(abs(log10 - np.log10(earth.resistivity(*POINTS.T)))[seen].mean())


def ours(earth, **settings):
    """The model at the `POINTS`, the processor's seconds, and the name given to the ground."""
    data, start = earth.data()[0], time.process_time()
    outcome = earths.invert(data, **settings)
    seconds = time.process_time() - start
    model = np.log10(outcome.resistivity[outcome.ground.mesh.point2index(POINTS)])
    return model, seconds, getattr(outcome.result, "ground", "")


def cached(name, compute):
    path = earths.CACHE / f"ground-{name}.npy"
    if not path.exists():
        np.save(path, compute())
    return np.load(path)


def released(earth, folder, measure):
    """What another checkout finds, with its default or with ``"l2"``."""

    def compute():
        with tempfile.TemporaryDirectory() as scratch:
            family, number = earth.name.rsplit("_", 1)
            code = (
                "import earths, families, ground, numpy, gmeasures\n"
                f"options = {{'smoothness': gmeasures.L2()}} if {measure == 'l2'} else {{}}\n"
                f"model = ground.ours(earths.make(families.{family}, {number}), **options)[0]\n"
                "numpy.save('model.npy', model)"
            )
            path = os.pathsep.join(str(p.resolve()) for p in (folder, Path(__file__).parent))
            environment = os.environ | {"PYTHONPATH": path}
            subprocess.run([sys.executable, "-c", code], cwd=scratch, env=environment, check=True)
            return np.load(Path(scratch) / "model.npy")

    earth.resistances()  # the data come from this checkout
    return cached(f"{earth.name}-release-{measure}", compute)


def pygimli(earth, z_weight):
    """Its blocky inversion, or its smooth one if the ground is graded."""
    blocky = earth.ground != "graded"

    def compute():
        import pygimli as pg
        from pygimli.physics import ert

        with tempfile.TemporaryDirectory() as scratch:
            earth.write(path := Path(scratch) / "line.csv")
            table = np.loadtxt(path, delimiter=",", skiprows=1)
        data = pg.DataContainerERT()
        for k in range(earths.N_ELECTRODES):
            data.createSensor([earths.SPACING * k, 0.0])
        data.resize(len(table))
        for key, column in zip("abmn", earths.arrays().T, strict=True):
            data[key] = column.astype(float)
        data["valid"] = np.ones(len(table))
        data["k"] = ert.createGeometricFactors(data, numerical=False)
        data["rhoa"], data["err"] = table[:, 4] * np.array(data["k"]), table[:, 5] / 100
        manager = ert.ERTManager(data, verbose=False)
        manager.fop._core.setThreadCount(2)
        mesh = {"paraDX": 0.5, "paraMaxCellSize": 25.0, "paraDepth": 45.0, "quality": 33.0}
        with contextlib.redirect_stdout(io.StringIO()):
            model = manager.invert(
                blockyModel=blocky,
                zWeight=z_weight,
                lam=LAMBDA,
                lambdaFactor=0.8,
                maxIter=10,
                **mesh,
            )
        domain = manager.paraDomain
        return np.log10(np.array(model))[[domain.findCell(list(p)).id() for p in POINTS]]

    return cached(f"{earth.name}-pygimli-{blocky}-{z_weight}-{LAMBDA}", compute)


def best_pygimli(earth):
    return min((pygimli(earth, z) for z in Z_WEIGHTS), key=lambda model: error(earth, model))


def with_interface(earth, shift):
    """The error of the default, given the earth's boundary so many metres too deep."""
    from gmeasures.field.io.interface import Interface
    from gmeasures.field.outcome import invert_data
    from gmeasures.field.settings import Settings

    x = np.linspace(0, earths.LENGTH, 37)
    known = (Interface("boundary", {"x": x, "depth": earth.boundary(x) + shift}),)
    outcome = invert_data(earth.data()[0], Settings(appraise=False), None, False, known)
    return earths.error(earth, outcome)


def print_interfaces():
    """The mean errors of four earths of each family, given their boundary at several depths."""
    print("| earths | no interface | the true one | 1.5 m too deep | 3 m too deep |")
    print("| --- " * 5 + "|")
    for family in (families.dipping, families.valley, families.faulted, families.patchy_cover):
        errors = []
        for earth in (earths.make(family, number) for number in range(6, 10)):
            plain = error(earth, ours(earth, appraise=False)[0])
            errors.append([plain, *(with_interface(earth, shift) for shift in (0, 1.5, 3))])
        cells = family.__name__.replace("_", " "), *_cells(np.mean(errors, axis=0))
        print("|", " | ".join(cells), "|", flush=True)


def picture(path, rows):
    """Draw the truth, pyGIMLi's model and ours, for each pair of an earth and our model."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, StrMethodFormatter

    size = {"figsize": (11, 1.75 * len(rows) + 0.3), "layout": "constrained"}
    figure, axes = plt.subplots(len(rows), 3, sharex=True, sharey=True, **size)
    for row, (earth, model) in zip(axes, rows, strict=True):
        truth, theirs = np.log10(earth.resistivity(*POINTS.T)), best_pygimli(earth)
        titles = {
            f"Truth: {earth.ground}": truth,
            f"pyGIMLi: error {error(earth, theirs):.3f}": theirs,
            f"gmeasures: error {error(earth, model):.3f}": model,
        }
        norm = LogNorm(10 ** truth.min() / 1.3, 10 ** truth.max() * 1.3)
        for ax, (title, values) in zip(row, titles.items(), strict=True):
            shown = np.where(earths.within_reach(POINTS), 10**values, np.nan).reshape(X.shape)
            image = ax.pcolormesh(X, -Z, shown, norm=norm, cmap="viridis")
            ax.set(title=title, xlabel="x (m)", ylabel="depth (m)", ylim=(earths.REACH, 0))
            ax.label_outer()
        bar = figure.colorbar(image, ax=row, label="Ωm", pad=0.01, aspect=10)
        bar.locator, bar.formatter = LogLocator(subs=(1, 3)), StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, required=True)
    parser.add_argument("--design", action="store_true", help="the earths used for tuning")
    parser.add_argument("--sharp", type=int, nargs="+", help="only the sharp earths so numbered")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    chosen = earths.DESIGN if arguments.design else earths.FRESH
    if arguments.sharp:
        chosen = [earths.make(f, n) for n in arguments.sharp for f in families.USUAL_FAMILIES]
        chosen = [earth for earth in chosen if earth.ground == "sharp"]
    heads = "earth", "is", "called", "default", "l1", "l2", "release", "its l2", "pyGIMLi", "time"
    print("| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")
    models, errors = {}, {}
    for earth in chosen:
        graded = earth.ground == "graded"
        models[earth], seconds, name = ours(earth, appraise=False)
        l1, stated_seconds, _ = ours(earth, appraise=False, smoothness="l1")
        found = [
            models[earth],
            l1,
            ours(earth, appraise=False, smoothness="l2")[0] if graded else np.nan,
            released(earth, arguments.release, "default"),
            released(earth, arguments.release, "l2") if graded else np.nan,
            best_pygimli(earth),
        ]
        errors[earth] = [error(earth, model) for model in found]
        cells = [*_cells(errors[earth]), f"{seconds / stated_seconds:.1f}"]
        print("|", " | ".join([earth.name, earth.ground, name, *cells]), "|", flush=True)
    for ground in dict.fromkeys(earth.ground for earth in chosen):
        means = np.mean([errors[earth] for earth in chosen if earth.ground == ground], axis=0)
        print("|", " | ".join(["**mean**", ground, "", *_cells(means), ""]), "|")
    if arguments.sharp:
        return
    first = {earth.name.rpartition("_")[0]: earth for earth in reversed(chosen)}
    if arguments.picture:
        picture(arguments.picture, [(first[f], models[first[f]]) for f in ("valley", "weathered")])
    dipping = first["dipping"]
    print(f"\n{dipping.name}, given its boundary: {with_interface(dipping, 0):.3f}\n")
    print_interfaces()


def _cells(values):
    return ["" if np.isnan(value) else f"{value:.3f}" for value in values]


if __name__ == "__main__":
    main()
