"""The runs that speed.py times. Each sets up, yields, inverts, yields, and yields its figures."""

import tempfile
from pathlib import Path

import gravity_problem
import numpy as np
import peers
from discretize import TensorMesh
from discretize.utils import ndgrid
from scipy.spatial import KDTree
from simpeg import Data, maps
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import magnetics

import gmeasures as gm
from gmeasures import invert
from gmeasures.examples import tem
from gmeasures.field.outcome import invert_data
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.settings import Settings


def counted(simulation):
    """Return a set that gathers the models that a simulation, or any of its class, is run for."""
    kind = simulation if isinstance(simulation, type) else type(simulation)
    models, fields = set(), kind.fields

    def counting(self, m=None, **keywords):
        models.add(np.asarray(m).tobytes())
        return fields(self, m, **keywords)

    kind.fields = counting
    return models


def figures(simulation, data, model, models, error):
    solves = len(models)
    residuals = (simulation.dpred(model) - data.dobs) / data.standard_deviation
    return {"solves": solves, "chi2": np.mean(residuals**2), "error": error}


def relative(model, truth, start):
    return np.abs(model - truth).sum() / np.abs(start - truth).sum()


def against_log(path, centres, resistivity):
    """The mean difference from the borehole log, in decades."""
    log = np.loadtxt(Path(path).with_suffix(".txt"))
    return np.mean(abs(np.log10(resistivity[KDTree(centres).query(log[:, :2])[1]] / log[:, 2])))


def write_twin(path, folder):
    """Write a file with the readings and errors of ``path`` over a known earth, and its log.

    The earth is a sloping bedrock and a lens, and the log covers the whole section.
    """

    def truth(x, z):
        cover = np.where(np.hypot((x - 110) / 30, (z + 9) / 4.5) < 1, 100.0, 20.0)
        return np.where(z < 0.07 * x + 5 * np.sin(x / 35) - 35, 250.0, cover)

    data, lines = gm.read_data(path)[0], Path(path).read_text("utf-8").splitlines()
    fine, table = dc_problem(data, cell_size=1.0), np.loadtxt(lines[-data.nD :])
    clean = fine.simulation.dpred(np.log(truth(*fine.cell_centers.T)))
    clean = data.row_scale * clean[data.row_datum]
    table[:, 4] = clean * (1 + table[:, 5] * np.random.default_rng(0).standard_normal(data.nD))
    twin = Path(folder) / "twin.dat"
    np.savetxt(twin, table, "%g", header="\n".join(lines[: -data.nD]), comments="")
    x, z = np.mgrid[20.3:295:2, -39.7:0:1].reshape(2, -1)
    np.savetxt(twin.with_suffix(".txt"), np.c_[x, z, truth(x, z)])
    return twin


def invert_line(data):
    """What ``gmeasures invert`` does between reading and writing."""
    models = counted(gm.DCSimulation2D)
    return invert_data(data, Settings(appraise=False), None, False).result.model, models


def dc_gmeasures(path):
    data = gm.read_data(path)[0]
    yield
    model, models = invert_line(data)
    yield
    line = dc_problem(data)
    error = against_log(path, line.cell_centers, np.exp(model))
    yield figures(line.simulation, data, model, models, error)


def dc_simpeg(path):
    data = gm.read_data(path)[0]
    level = np.median(dc_problem(data).starting_model)
    yield
    across, down = [(2.5, 14, -1.3), (2.5, 126), (2.5, 14, 1.3)], [(2.5, 11, -1.4), (2.5, 24)]
    mesh = TensorMesh([across, down], origin="0N")
    mesh.origin = mesh.origin + [
        data.survey.unique_electrode_locations[:, 0].min() - mesh.nodes_x[14],
        0,
    ]
    simulation = dc.Simulation2DNodal(
        mesh, survey=data.survey, rhoMap=maps.ExpMap(mesh), storeJ=True, miniaturize=True
    )
    models = counted(simulation)
    start, limits = np.full(mesh.n_cells, level), {"iterations": 6, "beta0_ratio": 1}
    model = peers.simpeg_sparse(simulation, data, mesh, start, alpha_s=0.01, **limits)
    yield
    error = against_log(path, mesh.cell_centers, np.exp(model))
    yield figures(simulation, data, model, models, error)


def dc_pygimli(path):
    import pygimli.physics.ert  # noqa: F401

    yield
    centres, resistivity, residuals = peers.pygimli_blocky(path)
    yield
    error = against_log(path, centres, resistivity)
    yield {"solves": np.nan, "chi2": np.mean(residuals**2), "error": error}


def long_gmeasures(_):
    """Dipole-dipole and gradient-like readings, ten times bedrock.dat's, over a rolling bedrock."""
    x, sources, rows = 5.0 * np.arange(192), [], []
    for length in range(1, 11):
        for a in range(x.size - 3 * length):
            m = np.arange(a + 2 * length, min(a + 9 * length + 1, x.size - length), length)
            receiver = dc.receivers.Dipole(*(np.c_[x[m + k], 0.0 * m] for k in (0, length)))
            sources.append(dc.sources.Dipole([receiver], [x[a], 0], [x[a + length], 0]))
            rows += [x[[a, a + length, k, k + length]] for k in m]
    survey = dc.Survey(sources)
    fine = dc_problem(Data(survey, dobs=np.ones(survey.nD)), cell_size=2.5)

    def truth(centres):
        return np.log(np.where(centres[:, 1] < 12 * np.sin(centres[:, 0] / 60) - 25, 300.0, 25.0))

    clean = fine.simulation.dpred(truth(fine.cell_centers))
    observed = clean * (1 + 0.03 * np.random.default_rng(0).standard_normal(clean.size))
    with tempfile.TemporaryDirectory() as folder:
        table, path = np.c_[rows, observed, np.full(clean.size, 3)], Path(folder) / "long.csv"
        np.savetxt(path, table, "%.7g", ",", header="xa,xb,xm,xn,r,err (%)", comments="")
        data = gm.read_data(path)[0]
    del fine
    yield
    model, models = invert_line(data)
    yield
    line = dc_problem(data)
    error = relative(model, truth(line.cell_centers), line.starting_model)
    yield figures(line.simulation, data, model, models, error)


def tem_gmeasures(_):
    problem = tem.build()
    data, mesh, start = problem.data, problem.simulation.mesh, problem.starting_model
    yield
    simulation = gm.LayeredTEMSimulation(mesh, data.survey, sigmaMap=maps.ExpMap(mesh))
    models = counted(simulation)
    model = invert(simulation, data, mesh, start, verbose=False).model
    yield
    yield figures(simulation, data, model, models, relative(model, problem.true_model, start))


def tem_simpeg(_):
    problem = tem.build()
    data, mesh, start = problem.data, problem.simulation.mesh, problem.starting_model
    yield
    simulation = tdem.Simulation1DLayered(
        survey=data.survey, thicknesses=mesh.h[0][:-1], sigmaMap=maps.ExpMap(mesh)
    )
    models = counted(simulation)
    model = peers.simpeg_sparse(simulation, data, mesh, start, alpha_s=0.01, iterations=15)
    yield
    yield figures(simulation, data, model, models, relative(model, problem.true_model, start))


def gravity(run):
    """Both sides form SimPEG's G within the time."""
    simulation, mesh, truth = gravity_problem.build()
    data = gravity_problem.observe(simulation, truth)
    simulation = gravity_problem.build()[0]
    yield
    models = counted(simulation)
    model = run(simulation, data, mesh, np.full(mesh.n_cells, 1e-4), sensitivity_weighting=True)
    yield
    yield figures(simulation, data, model, models, relative(model, truth, 0))


def gravity_gmeasures(_):
    return gravity(lambda *a, **k: invert(*a, **k, lower=0, upper=1, verbose=False).model)


def gravity_simpeg(_):
    return gravity(lambda *a, **k: peers.simpeg_sparse(*a, **k, bounds=(0, 1)))


def mine(run):
    """A dipping dyke and a plug under 5000 magnetic stations, on 250,000 cells.

    The data come from half-size cells. Forming G, which takes 5 GB, is the same for both sides and
    is not timed.
    """

    def truth(points):
        x, y, z = points.T
        dyke = (abs(x + 400 - 0.6 * z) < 70) & (abs(y - 0.3 * x) < 600) & (abs(z + 260) < 190)
        plug = np.linalg.norm((points - [500, 200, -230]) / [190, 260, 140], axis=1) < 1
        return 0.05 * dyke + 0.03 * plug

    def simulate(mesh, **keywords):
        source = magnetics.UniformBackgroundField([magnetics.Point(stations, "tmi")], 5e4, 70, 10)
        survey = magnetics.Survey(source)
        return magnetics.Simulation3DIntegral(mesh, survey=survey, **keywords)

    stations = ndgrid(np.linspace(-1150, 1150, 100), np.linspace(-1150, 1150, 50), np.r_[40.0])
    mesh, fine = (TensorMesh([[(25 / k, n * k)] for n in (100, 100, 25)], "CCN") for k in (1, 2))
    values = truth(fine.cell_centers)
    bodies = {"active_cells": values > 0, "chi": values[values > 0]}
    clean = simulate(fine, store_sensitivities="forward_only", **bodies).dpred()
    simulation = simulate(mesh, chiMap=maps.IdentityMap(mesh))
    noise = np.random.default_rng(0).normal(0, deviation := 0.01 * abs(clean).max(), clean.size)
    data = Data(simulation.survey, dobs=clean + noise, standard_deviation=deviation)
    means = values.reshape(25, 2, 100, 2, 100, 2).mean(axis=(1, 3, 5)).ravel()
    del fine
    simulation.G  # noqa: B018
    yield
    models = counted(simulation)
    model = run(simulation, data, mesh, np.full(mesh.n_cells, 1e-5), sensitivity_weighting=True)
    yield
    yield figures(simulation, data, model, models, relative(model, means, 0))


def mine_gmeasures(_):
    return mine(lambda *a, **k: invert(*a, **k, lower=0, verbose=False).model)


def mine_simpeg(_):
    return mine(lambda *a, **k: peers.simpeg_sparse(*a, **k, bounds=(0, np.inf)))
