"""The direction and the model error of remanent blocks, beside SimPEG's ``VectorAmplitude``.

    python benchmarks/vectors.py [--first-seed N] [--runs N] [--appraise]

Each block has a random place, size and direction, and follows no mesh: its data are those of one
prism, with Gaussian noise. SimPEG gets the best of four sets of norms, in hindsight. Its results
are kept in ``$GMEASURES_CACHE``.
"""

import argparse
import contextlib
import io
import logging
import time

import numpy as np
from discretize import TensorMesh
from earths import CACHE
from simpeg import Data, data_misfit, directives, maps, optimization, regularization, utils
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.potential_fields import magnetics

import gmeasures as gm

MESH = TensorMesh([[(25.0, 14)], [(25.0, 14)], [(25.0, 7)]], "CCN")
NORMS = [0, 0, 0, 0], [0, 1, 1, 1], [0, 2, 2, 2], [1, 1, 1, 1]


def simulate(mesh, inclination):
    x = np.linspace(-165, 165, 15)
    stations = magnetics.Point([(east, north, 15.0) for east in x for north in x], "tmi")
    survey = magnetics.Survey(magnetics.UniformBackgroundField([stations], 5e4, inclination, 10))
    mapping = maps.IdentityMap(nP=3 * mesh.n_cells)
    return magnetics.Simulation3DIntegral(mesh, survey=survey, chiMap=mapping, model_type="vector")


def build(seed):
    """The simulation, the data, and the true vector of each cell."""
    rng = np.random.default_rng(seed)
    sides, field = rng.uniform([60, 60, 45], [120, 120, 80]), rng.uniform(30, 80)
    corner = np.r_[rng.uniform(-30, 30, 2) - sides[:2] / 2, -rng.uniform(20, 50) - sides[2]]
    vector = rng.standard_normal(3)
    vector *= 0.05 / np.linalg.norm(vector)
    clean = simulate(TensorMesh(sides[:, None].tolist(), corner), field).dpred(vector)
    noise, simulation = 0.01 * abs(clean).max(), simulate(MESH, field)
    data = Data(simulation.survey, clean + rng.normal(0, noise, clean.size), noise_floor=noise)
    low = np.maximum(MESH.cell_centers - MESH.h_gridded / 2, corner)
    high = np.minimum(MESH.cell_centers + MESH.h_gridded / 2, corner + sides)
    shares = np.maximum(high - low, 0).prod(axis=1) / MESH.cell_volumes
    return simulation, data, shares[:, None] * vector


def vector_amplitude(simulation, data, norms):
    """Set as in SimPEG's example of a sparse inversion on the vector's amplitude."""
    size = 3 * MESH.n_cells
    reg = regularization.VectorAmplitude(
        MESH,
        mapping=maps.IdentityMap(nP=size),
        reference_model=np.zeros(size),
        reference_model_in_smooth=True,
        norms=norms,
        gradient_type="total",
    )
    opt = optimization.ProjectedGNCG(maxIter=60, lower=-10, upper=10, cg_maxiter=30, cg_rtol=1e-3)
    steps = [
        directives.UpdateSensitivityWeights(),
        directives.UpdateIRLS(f_min_change=1e-3, max_irls_iterations=30, misfit_tolerance=0.1),
        directives.UpdatePreconditioner(),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
    ]
    utils.get_logger().setLevel(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()):
        problem = BaseInvProblem(data_misfit.L2DataMisfit(data, simulation), reg, opt)
        return BaseInversion(problem, steps).run(np.full(size, 1e-4)).reshape(3, -1).T


def simpeg(seed, simulation, data, truth):
    path = CACHE / f"vectors-{seed}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, [vector_amplitude(simulation, data, norms) for norms in NORMS])
    return min(np.load(path), key=lambda vectors: scores(vectors, truth)[1])


def scores(vectors, truth):
    """The angle between the moments of the body and the truth; the l2 and the l1 error."""
    lengths = np.linalg.norm(vectors, axis=1)
    found, true = vectors[lengths >= lengths.max() / 4].sum(axis=0), truth.sum(axis=0)
    angle = np.degrees(np.arccos(found @ true / np.linalg.norm(found) / np.linalg.norm(true)))
    errors, sizes = np.linalg.norm([vectors - truth, truth], axis=2)
    return angle, np.linalg.norm(errors) / np.linalg.norm(sizes), errors.sum() / sizes.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first-seed", type=int, default=100, help="0 to 99 are for tuning")
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--appraise", action="store_true")
    options = parser.parse_args()
    heads = ["seed", "angle (°)", "SimPEG's", "l2 error", "SimPEG's", "l1 error", "SimPEG's"]
    heads += ["CPU seconds"] + ["90 % cone (°)", "amplitudes held"] * options.appraise
    print("| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")
    for seed in range(options.first_seed, options.first_seed + options.runs):
        simulation, data, truth = build(seed)
        theirs, start = scores(simpeg(seed, simulation, data, truth), truth), time.process_time()
        settings = {"sensitivity_weighting": True, "appraise": options.appraise, "verbose": False}
        result = gm.invert(simulation, data, MESH, np.zeros(truth.size), **settings)
        pairs = zip(scores(result.vectors, truth), theirs, (1, 2, 2), strict=True)
        cells = [f"{value:.{digits}f}" for *pair, digits in pairs for value in pair]
        cells.append(f"{time.process_time() - start:.1f}")
        if options.appraise:
            (low, high), true = result.amplitude_interval(), np.linalg.norm(truth, axis=1)
            held = ((low <= true) & (true <= high))[true > 0].mean()
            cells += [f"{result.direction_cone():.1f}", f"{held:.0%}"]
        print("|", " | ".join([f"{seed}", *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
