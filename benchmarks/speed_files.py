"""Time every public DC file beside pyGIMLi, and the whole command. Prints Markdown.

python benchmarks/speed_files.py [--data FOLDER] [PART_OF_A_NAME ...]

Each run has a fresh process. Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import peers
from field_files import OPTIONS, field_files
from speed import apart

import gmeasures as gm
from gmeasures.field.outcome import invert_data
from gmeasures.field.settings import Settings

HEADS = "file", "readings", "seconds", "appraisal", "pyGIMLi", "÷ ours", "χ²", "pyGIMLi's χ²"


def read(path):
    """The resistivity data alone, as pyGIMLi is not asked for chargeabilities either."""
    spacing = OPTIONS.get(path.name, {}).get("spacing")
    data = gm.read_data(path, spacing=spacing)[0]
    data.chargeability = None
    return data


def typical(residuals):
    """The mean square without the worst twentieth, which both programs are meant to ignore."""
    squares = np.sort(np.square(residuals))
    return squares[: round(0.95 * squares.size)].mean()


def ours(path):
    warnings.simplefilter("ignore")
    outcome = invert_data(read(path), Settings(), None, False)
    residuals = outcome.rows["residual"][outcome.rows["used"]]
    seconds = outcome.elapsed - outcome.appraisal_seconds
    return seconds, outcome.appraisal_seconds, typical(residuals)


def theirs(path):
    import pygimli.physics.ert  # noqa: F401

    data, start = read(path), time.perf_counter()
    residuals = peers.pygimli_blocky(data)[2]
    return time.perf_counter() - start, typical(residuals)


def command_seconds(*arguments):
    """The least of three runs of Python."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    default = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only files whose path contains one of these")
    parser.add_argument("--data", type=Path, default=default, help="the folder of field data")
    arguments = parser.parse_args()
    paths, ratios = field_files(arguments.data, arguments.names), []
    print("| " + " | ".join(HEADS) + " |\n" + "| --- " * len(HEADS) + "|")
    for path in paths:
        if (data := read(path)).kind == "dc":
            (seconds, appraisal, chi2), (peer, peers_chi2) = apart(ours, path), apart(theirs, path)
            ratios.append(peer / seconds)
            cells = [f"{figure:.1f}" for figure in (seconds, appraisal, peer, ratios[-1])]
            cells = [f"`{path.name}`", str(data.nD), *cells, f"{chi2:.2f}", f"{peers_chi2:.2f}"]
            print("| " + " | ".join(cells) + " |", flush=True)
    if ratios:
        print(f"| **median** | | | | | {np.median(ratios):.1f} | | |")
    for path in [path for path in paths if path.suffix == ".tem"][:1]:
        with tempfile.TemporaryDirectory() as out:
            whole = command_seconds("-m", "gmeasures", "invert", path, "--out", out, "--overwrite")
        imports = command_seconds("-c", "import simpeg, matplotlib.pyplot")
        print(f"\nThe command on {path.name}: {whole:.2f} s; the imports alone: {imports:.2f} s.")


if __name__ == "__main__":
    main()
