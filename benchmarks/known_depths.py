"""The intervals of a boundary's depth, where it was drilled, sounded or probed. Prints Markdown.

python benchmarks/known_depths.py [--data FOLDER]

Every file is inverted with no options. Nothing in the appraisal was chosen by these results.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import openpyxl
from earths import invert

import gmeasures as gm
from gmeasures.field.outputs import tables


def level_of_largest_step(outcome):
    """The resistivity midway between the median profile's top and the foot of its main step."""
    profile = outcome.ground.grid(outcome.result.model)
    profile = np.median(np.atleast_2d(profile), axis=0)
    return float(np.exp((profile[0] + profile[1 + abs(np.diff(profile)).argmax()]) / 2))


def band_at(outcome, level, x=None):
    band = tables.boundary(outcome, level)
    if x is None:
        return {key: column[0] for key, column in band.items()}
    return {key: np.interp(x, band["x"], column) for key, column in band.items()}


def print_row(name, level, true, band):
    held = "yes" if band["low"] <= true <= band["high"] else "no"
    print(
        f"| {name} | {level:.3g} | {true:g} | {band['depth']:.1f} | {band['low']:.1f}–"
        f"{band['high']:.1f} | {100 * band['probability_absent']:.0f} | {held} |",
        flush=True,
    )


def main():
    default = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=default, help="the folder of field data")
    folder = parser.parse_args().data
    if not folder.is_dir():
        parser.error(f"no field files in {folder}; set GMEASURES_FIELD_DATA or --data")

    def outcome_of(name):
        return invert(gm.read_data(folder / name)[0])

    print("| place | Ωm | known (m) | model (m) | 90 % interval (m) | no crossing (%) | holds |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    # 50 Ωm is midway between the log's 10 above the bedrock and its 250 below.
    print_row("bedrock", 50, 32.75, band_at(outcome_of("unified/bedrock.dat"), 50, 155))
    stations = folder / "tem/tzibana/TZI_distances_and_depths.txt"
    for name, *_, depth, _ in map(str.split, stations.read_text().strip().splitlines()[1:]):
        outcome = outcome_of(f"tem/tzibana/{name}.tem")
        level = level_of_largest_step(outcome)
        print_row(name, level, float(depth), band_at(outcome, level))

    outcome = outcome_of("unified/hbr_tbd2.txt")
    sheet = openpyxl.load_workbook(folder / "unified/hbr_tbd2_frost_table.xlsx").active
    x, centimetres = np.array(list(sheet.values)[1:], dtype=float).T
    band, true = band_at(outcome, level := level_of_largest_step(outcome), x), centimetres / 100
    held = (band["low"] <= true) & (true <= band["high"])
    middle = {key: np.nanmedian(column) for key, column in band.items()}
    print(
        f"| frost table, medians | {level:.0f} | {np.nanmedian(true):.2f} | {middle['depth']:.2f} "
        f"| {middle['low']:.2f}–{middle['high']:.2f} | {100 * middle['probability_absent']:.0f} "
        f"| {held.sum()} of {np.isfinite(true).sum()} |"
    )


if __name__ == "__main__":
    main()
