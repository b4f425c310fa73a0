"""How often the intervals hold the truth. Prints Markdown, and draws the calibration plot.

python benchmarks/calibration.py [--design] [--figure FILE] [dc] [tem] [linear] [other]

The appraisal's constants were chosen on other seeds and earths, such as those of ``--design``.
"""

import argparse
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace

import earths
import kinds
import matplotlib.pyplot as plt
import numpy as np
from soundings import Sounding

import gmeasures as gm
from gmeasures.field.boundary import crossing_interval, first_crossing
from gmeasures.field.outputs import tables
from gmeasures.field.problems.tem import tem_problem

LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
HALF, NINETY = 4, 8
LINEAR = "blur", "cosines", "stripes", "crosshole", "trunk"
POTENTIAL = "gravity_profile", "gravity_3d", "magnetics_3d"
OTHER = "dc_sounding", "fdem_sounding", "mt_sounding", "ip_line"
#: Kinds with few cells, whose runs differ so much that more are needed.
SMALL = *LINEAR[:3], *OTHER[:3]
NAMES = {
    "gravity_profile": "gravity profile",
    "gravity_3d": "gravity 3-D",
    "magnetics_3d": "magnetics 3-D",
    "dc_sounding": "DC sounding",
    "fdem_sounding": "FDEM sounding",
    "mt_sounding": "MT sounding",
    "ip_line": "IP line",
}
#: A sounding is taken to see this share of the last gate's diffusion depth, where its mesh ends.
TEM_REACH = 0.4


@dataclass
class Case:
    kind: str
    result: gm.Result
    truth: np.ndarray
    seconds: float  # of the inversion and the appraisal
    reach: np.ndarray | None = None
    boundary: tuple | None = None  # the true depths, and their intervals

    def figures(self):
        """What the table averages over the problems of a kind."""
        ensemble, noise = self.result.ensemble, max(self.result.noise_scale, 1)
        low, high = np.transpose([ensemble.interval(level) for level in LEVELS], (1, 0, 2))
        held, width = (low <= self.truth) & (self.truth <= high), (high - low)[NINETY] / np.log(10)
        chi2 = ensemble.chi2[~np.isnan(ensemble.chi2)] / noise**2
        found = {"held": held.mean(axis=1), "chi2": np.median(chi2), "poor": np.mean(chi2 > 3)}
        found["noted"] = any("did not fit" in note for note in ensemble.notes)
        found["cost"] = ensemble.seconds / (self.seconds - ensemble.seconds)
        if self.reach is not None:
            for name, cells in ("within", self.reach), ("below", ~self.reach):
                found[name] = held[NINETY, cells].mean()
                found[f"width {name}"] = width[cells].mean()
        if self.boundary is not None:
            true, band = self.boundary
            found["depth"] = np.mean((band["low"] <= true) & (true <= band["high"]))
            found["depth width"] = np.nanmean((band["high"] - band["low"]) / true)
        return found


def on_a_basement(earth, depth, contrast):
    """The same earth, with a boundary below the reach of the line."""

    def log10(x, d):
        return earth.log10(x, d) + contrast * (d > depth + 0.05 * (np.clip(x, 0, 180) - 90))

    return replace(earth, name=f"{earth.name}_on_a_basement", log10=log10)


def dc(design):
    chosen = earths.DESIGN if design else earths.REPORT
    for earth in [*chosen, on_a_basement(chosen[1], 45, 1), on_a_basement(chosen[5], 48, -0.7)]:
        for draw, outliers in enumerate([0.05] if design else [0, 0.05]):
            outcome = earths.invert(earth.data(draw, outliers=outliers)[0])
            problem, boundary = outcome.ground.problem, None
            if earth.boundary:
                band = tables.boundary(outcome, earth.level)
                true = earth.boundary(band["x"])
                seen = earths.within_reach(np.c_[band["x"], -true])
                boundary = true[seen], {key: band[key][seen] for key in ("low", "high")}
            truth = earth.on_cells(problem.mesh, problem.nodes)
            reach = earths.within_reach(problem.cell_centers)
            kind = f"DC, {earth.ground}"
            yield Case(kind, outcome.result, truth, outcome.elapsed, reach, boundary)


def tem(design):
    for seed in range(1000, 1060) if design else range(200):
        sounding, correlated = Sounding(seed), seed % 5 == 4
        data = sounding.data(outliers=0.08 * (seed % 2), correlation=0.7 * correlated)
        start, problem = time.perf_counter(), tem_problem(data)
        parts = problem.simulation, data, problem.mesh, problem.starting_model
        options = {"alpha_s": 0.0} | problem.regularization
        result = gm.invert(*parts, appraise=True, verbose=False, **options)
        seconds, edges, boundary = time.perf_counter() - start, problem.mesh.nodes_x, None
        if sounding.ground == "sharp":
            depths, values = sounding.layers
            found = first_crossing(result.ensemble.models, edges, np.log(10) * values[:2].mean())
            boundary = depths[0], crossing_interval(found, 0.9)
        kind = "TEM, " + ("correlated errors" if correlated else sounding.ground)
        reach = problem.mesh.cell_centers < TEM_REACH * edges[-1]
        yield Case(kind, result, sounding.on_cells(problem.mesh), seconds, reach, boundary)


def linear(design):
    return of_kinds(LINEAR + POTENTIAL, design)


def other(design):
    return of_kinds(OTHER, design)


def of_kinds(names, design):
    for kind in names:
        first = 120 if design else 1000
        for seed in range(first, first + (36 if kind in SMALL else 12)):
            problem = kinds.make(kind, seed)
            data, start = problem.survey(seed).data, time.perf_counter()
            result = problem.invert(data, appraise=True)
            yield Case(NAMES.get(kind, kind), result, problem.truth, time.perf_counter() - start)


def mean(cases, key):
    values = [case[key] for case in cases if key in case]
    return np.nanmean(values, axis=0) if values else np.nan


def print_row(*cells):
    print("|", " | ".join(str(cell).replace("nan (nan)", "–") for cell in cells), "|", flush=True)


def print_kind(kind, cases):
    def share(key):
        return f"{100 * mean(cases, key):.0f}"

    widths = [case["depth width"] for case in cases if "depth" in case]
    held, least = 100 * mean(cases, "held"), 100 * min(case["held"][NINETY] for case in cases)
    print_row(
        *(kind, len(cases), f"{held[NINETY]:.0f}", f"{held[HALF]:.0f}", f"{least:.0f}"),
        *(f"{share(key)} ({mean(cases, 'width ' + key):.2f})" for key in ("within", "below")),
        f"{share('depth')} ({100 * np.nanmedian(widths):.0f})" if widths else "–",
        f"{np.median([case['chi2'] for case in cases]):.1f}",
        *(share("poor"), share("noted"), f"{mean(cases, 'cost'):.1f}"),
    )


def draw(groups, path):
    size = (3.1 * len(groups), 4.2)
    figure, axes = plt.subplots(1, len(groups), figsize=size, layout="constrained", squeeze=False)
    for ax, (title, group) in zip(axes[0], groups.items(), strict=True):
        ax.plot([0, 100], [0, 100], color="0.6", linewidth=1)
        for kind, cases in group.items():
            ax.plot(100 * LEVELS, 100 * mean(cases, "held"), ".-", label=kind)
        ax.set(title=title, xlabel="Stated probability (%)", xlim=(0, 100), ylim=(0, 100))
        ax.legend(fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    axes[0, 0].set(ylabel="Cells whose interval holds the truth (%)")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help="dc, tem, linear or other; all by default")
    parser.add_argument("--design", action="store_true", help="problems for tuning it on")
    parser.add_argument("--figure", help="draw the calibration plot into this file")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The inversion did not converge")
    header = (
        *("kind", "runs", "90 %", "50 %", "worst 90 %", "within reach (decades)", "below it"),
        *("depth (width, %)", "members' χ²", "over 3 (%)", "noted (%)", "time ÷ inversion"),
    )
    print_row(*header)
    print_row(*["---"] * len(header))
    titles = {dc: "DC lines", tem: "TEM soundings", linear: "Linear and potential fields"}
    titles[other] = "SimPEG's other methods"
    groups, every = {}, []
    for study, title in titles.items():
        if study.__name__ in (arguments.groups or [study.__name__]):
            groups[title] = group = defaultdict(list)
            for case in study(arguments.design):
                group[case.kind].append(case.figures())
            for kind, cases in group.items():
                print_kind(kind, cases)
            print_kind(f"**{title}**", cases := sum(group.values(), []))
            every += cases
    print_kind("**all**", every)
    if arguments.figure:
        draw(groups, arguments.figure)


if __name__ == "__main__":
    main()
