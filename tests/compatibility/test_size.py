"""The memory budget, and simulations that run in other processes."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from simpeg import maps, meta
from simpeg.data import Data
from simpeg.potential_fields import gravity
from simpeg.simulation import BaseSimulation, LinearSimulation
from simpeg.survey import BaseSurvey
from small_problems import blurred

import gmeasures as gm


class Products(BaseSimulation):
    """d = G m, which gives J only on request, and counts the requests."""

    model = None

    def __init__(self, G):
        survey = BaseSurvey([])
        survey._vnD = np.array([G.shape[0]])
        super().__init__(survey=survey)
        self.matrix, self.requests = G, 0

    def fields(self, m):
        return self.matrix @ m

    def dpred(self, m=None, f=None):
        return self.fields(m)

    def Jvec(self, m, v, f=None):
        return self.matrix @ v

    def Jtvec(self, m, v, f=None):
        return self.matrix.T @ v

    def getJ(self, m, f=None):
        self.requests += 1
        return sp.csr_array(self.matrix).toarray()


def invert(simulation, observed, mesh, start=0.0, **options):
    data = Data(simulation.survey, observed, standard_deviation=1.0)
    return gm.invert(simulation, data, mesh, np.full(mesh.n_cells, start), verbose=False, **options)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
@pytest.mark.parametrize(("shape", "beta"), [((2000,), None), ((50, 40), 1e4), ((20, 10, 10), 1e4)])
def test_memory_stays_within_the_budget_and_some_vectors(shape, beta):
    """One matrix of cells², data² or data × cells would take 32 MB."""
    mesh, budget = TensorMesh(shape), 1e6
    simulation = Products(sp.eye_array(2000, format="csr"))
    true = mesh.cell_centers.reshape(2000, -1)[:, 0] > 0.5
    observed = true + np.random.default_rng(0).normal(size=2000)
    options = {"memory_budget": budget, "max_iterations": 1, "beta": beta}
    peak = peak_bytes(lambda: invert(simulation, observed, mesh, **options))
    assert peak < budget + 5000 * mesh.n_cells  # what docs/large_runs.md states
    assert simulation.requests == 0


@pytest.mark.parametrize("seed", range(3))
def test_past_the_budget_the_answer_is_the_same(seed):
    """The kernels overlap widely, so that each datum is checked by others."""
    problem, bad = blurred(TensorMesh([12, 12]), n_data=90, seed=seed), np.arange(90) % 15 == 0
    problem = replace(problem, dobs=problem.dobs + 30 * bad)
    stated = {"misfit": gm.Huber(1.5), "smoothness": gm.Huber(0.5), "alpha_s": 0, "beta": 3e4}
    for options, tolerance in (stated, 0.001), ({}, 0.2):
        stored, free = Products(problem.G), Products(problem.G)
        first = invert(stored, problem.dobs, problem.mesh, **options)
        second = invert(free, problem.dobs, problem.mesh, memory_budget=8e4, **options)
        assert stored.requests > 0 and free.requests == 0
        assert first.converged and second.converged
        assert first.outliers[bad].all() and second.outliers[bad].all()
        assert np.linalg.norm(second.model - first.model) < tolerance * np.linalg.norm(first.model)


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
def test_a_float32_matrix_is_not_copied():
    mesh, rng = TensorMesh([12, 12, 8]), np.random.default_rng(0)
    receivers = gravity.Point(np.c_[rng.random((4000, 2)), np.full(4000, 1.2)], components="gz")
    survey = gravity.Survey(gravity.SourceField([receivers]))
    simulation = gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh))
    # Any smooth kernel will do, and this one is quicker to find than a prism's.
    offsets = (receivers.locations[:, None] - mesh.cell_centers).astype(np.float32)
    simulation._G = G = offsets[..., 2] / np.einsum("ijk,ijk->ij", offsets, offsets) ** 1.5
    observed = G @ (mesh.cell_centers[:, 0] > 0.5) + rng.normal(size=4000)
    options = {"sensitivity_weighting": True, "max_iterations": 1, "memory_budget": 5e6}
    assert G.dtype == np.float32
    assert peak_bytes(lambda: invert(simulation, observed, mesh, **options)) < G.nbytes


def in_parts(meta_simulation, **kwargs):
    """A non-linear problem, in two halves, inverted with the defaults."""
    problem = blurred(TensorMesh([4]), n_data=24, background=1.0, width=0.06)
    observed = problem.dobs + 30 * (np.arange(24) == 5)
    halves = [
        LinearSimulation(G=G, model_map=maps.IdentityMap(nP=4)) for G in np.split(problem.G, 2)
    ]
    simulation = meta_simulation(halves, [maps.ExpMap(nP=4) for _ in halves], **kwargs)
    try:
        result = invert(simulation, observed, problem.mesh, start=0.3)
    finally:
        gc.collect()  # frees the fields while the processes that hold them are alive
        getattr(simulation, "join", lambda: None)()
    assert result.converged and np.flatnonzero(result.outliers).tolist() == [5]
    assert np.abs(np.exp(result.model) - problem.true).max() < 0.1
    return result.model


@pytest.mark.filterwarnings("ignore:The MetaSimulation class is a work in progress")
class TestOtherProcesses:
    def test_multiprocessing_equals_serial(self):
        model = in_parts(meta.MultiprocessingMetaSimulation, n_processes=2)
        assert np.allclose(model, in_parts(meta.MetaSimulation), rtol=0, atol=1e-9)

    def test_dask_equals_serial(self):
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            distributed.Client(cluster) as client,
        ):
            model = in_parts(meta.DaskMetaSimulation, client=client)
        assert np.allclose(model, in_parts(meta.MetaSimulation), rtol=0, atol=1e-9)
