"""Compare the response of a uniform earth under topography with pyGIMLi's.

python benchmarks/topography.py [FILE ...]

The files are surface lines in the unified format; by default the public slagdump.ohm.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pygimli.meshtools as mt
from pygimli.physics import ert

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem


def peer(data: gm.FieldData) -> np.ndarray:
    """Resistances over 1 ohm-m, from quadratic triangles that are refined at the electrodes."""
    survey = data.survey
    ends = [survey.locations_a, survey.locations_b, survey.locations_m, survey.locations_n]
    points, index = np.unique(np.vstack(ends), axis=0, return_inverse=True)
    scheme = ert.DataContainer()
    for point in points:
        scheme.createSensor(point)
    scheme.resize(survey.nD)
    for name, numbers in zip("abmn", index.reshape(4, -1), strict=True):
        scheme[name] = numbers
    scheme["valid"] = scheme["k"] = np.ones(survey.nD)
    mesh = mt.createParaMesh(points, paraDX=0.2, quality=33, boundary=10).createH2().createP2()
    result = ert.simulate(mesh, scheme, res=1.0, sr=False, calcOnly=True, verbose=False)
    return np.array(result["u"])


def main() -> None:
    folder = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    print("| file | data | median | 95th percentile | largest |\n| --- | --- | --- | --- | --- |")
    for path in parser.parse_args().files or [Path(folder, "unified", "slagdump.ohm")]:
        if not path.is_file():
            parser.error(f"there is no {path}; name a file or set GMEASURES_FIELD_DATA")
        (data,) = gm.read_data(path)
        problem = dc_problem(data)
        ours = problem.simulation.dpred(np.zeros(problem.mesh.n_cells))
        difference = np.percentile(100 * abs(ours / peer(data) - 1), [50, 95, 100])
        print(f"| {path.name} | {len(ours)} |", " | ".join(f"{d:.2f} %" for d in difference), "|")


if __name__ == "__main__":
    main()
