"""The depths that --line finds, against those of separate inversions. Prints Markdown.

python benchmarks/lines.py           # synthetic lines, and the same with one bad sounding
python benchmarks/lines.py --field   # Lake Tzibaná, against its sounded depths
python benchmarks/lines.py --speed   # 1000 soundings
"""

import argparse
import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import sections

import gmeasures as gm
from gmeasures.field.io.stations import read_stations
from gmeasures.field.outcome import invert_data
from gmeasures.field.outputs import tables
from gmeasures.field.run import plan
from gmeasures.field.series.soundings import invert_soundings
from gmeasures.field.settings import Settings

BAD = 12


def invert(paths, stations, folder):
    """What the command finds, without its files: the series, and each sounding's outcome."""

    def left_out(job, error):
        raise error

    files = [(path, gm.read_data(path)) for path in paths]
    jobs = plan(files, folder / "out", Settings(), False, False)
    joint, members, _ = invert_soundings(jobs, read_stations(stations), None, False, left_out)
    return joint.result, [member.outcome() for member in members]


def alone(outcomes):
    files = (outcome.data for outcome in outcomes)
    return [invert_data(data, Settings(appraise=False), None, False) for data in files]


def depth_errors(line, outcomes):
    return line.depth_errors(
        [o.result.model for o in outcomes], [o.ground.depths for o in outcomes]
    )


def spoil(readings):
    """A fence or a cable: the later readings of one sounding rise to ten times their values."""
    readings[BAD] *= np.geomspace(1, 10, readings.shape[1])
    return readings


def accuracy(cases, folder):
    print(
        "| line | separately (m) | together (m) | ratio | cells held | depths held | neighbours |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    rows = []
    for line in cases:
        result, outcomes = invert(*line.write(folder), folder)
        apart, together = depth_errors(line, alone(outcomes)).mean(), depth_errors(line, outcomes)
        edges, (depths, values) = outcomes[0].ground.depths, line.layers
        samples = np.linspace(edges[:-1], edges[1:], 12)[1:-1]
        cells, bands = [], []
        for outcome, own, layers in zip(outcomes, depths, values, strict=True):
            true, band = (
                np.exp(layers[np.searchsorted(own, samples)].mean(axis=0)),
                outcome.interval,
            )
            cells += [((band["low"] <= true) & (true <= band["high"]))[outcome.visibility >= 1]]
            band = tables.boundary(outcome, np.exp(layers[:2].mean()))
            bands += [band["low"][0] <= own[0] <= band["high"][0]] * int(own[1] - own[0] >= 10)
        spoiled = depth_errors(line, invert(*line.write(folder, spoil), folder)[1])
        beside = [BAD - 1, BAD + 1]
        rows.append([apart, together.mean(), together.mean() / apart, np.hstack(cells).mean()])
        rows[-1] += [np.mean(bands), together[beside].mean(), spoiled[beside].mean()]
        print_row(line.name + " (not converged)" * (not result.converged), rows[-1])
    print_row("mean", np.mean(rows, axis=0))


def print_row(name, row):
    text = "| {} | {:.2f} | {:.2f} | {:.2f} | {:.0%} | {:.0%} | {:.1f} → {:.1f} |"
    print(text.format(name, *row), flush=True)


def field(data, folder):
    """The level is midway between the water's 25 Ωm and the 5 Ωm of the lake's clay."""
    stations, level = data / "tem/tzibana/TZI_distances_and_depths.txt", np.sqrt(25 * 5)
    sounded = {row[0]: row[-2] for row in map(str.split, stations.read_text().splitlines()) if row}
    result, outcomes = invert(sorted(stations.parent.glob("*.tem")), stations, folder)
    print("| sounding | sounded (m) | together (m) | 90 % interval (m) | separately (m) | χ² |")
    print("| --- | --- | --- | --- | --- | --- |")
    for outcome in outcomes:
        name, own = outcome.data.name, invert_data(outcome.data, Settings(), None, False)
        band, apart = (tables.boundary(o, level) for o in (outcome, own))
        print(
            f"| {name} | {sounded[name]} | {band['depth'][0]:.1f} | {band['low'][0]:.1f}–"
            f"{band['high'][0]:.1f} | {apart['depth'][0]:.1f} | {outcome.result.chi2_inliers:.2f} |"
        )
    print(f"\n{result}")


def speed(count, folder):
    line = sections.Line("valley", "tem", 5, count)
    files = line.write(folder)
    start, cpu = time.perf_counter(), time.process_time()
    result, outcomes = invert(*files, folder)
    print(
        f"{count} soundings, with intervals: {time.perf_counter() - start:.0f} s "
        f"({time.process_time() - cpu:.0f} s of CPU), "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB; the depth is off by "
        f"{depth_errors(line, outcomes).mean():.2f} m.\n{result}"
    )


def main():
    default = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--design", action="store_true", help="the lines that were tuned on")
    parser.add_argument("--field", nargs="?", const=Path(default), type=Path, metavar="FOLDER")
    parser.add_argument("--speed", nargs="?", const=1000, type=int, metavar="SOUNDINGS")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.speed:
            speed(arguments.speed, Path(name))
        elif arguments.field:
            field(arguments.field, Path(name))
        else:
            accuracy(sections.DESIGN if arguments.design else sections.REPORT, Path(name))


if __name__ == "__main__":
    main()
