"""The ensemble beside a long run of emcee on the same posterior. Prints Markdown.

python benchmarks/mcmc.py [--figure FILE]

``Appraise(doubt=False)`` stands for exp(−Φ/2), with the measures and β as they are stated.
"""

import argparse

import emcee
import matplotlib.pyplot as plt
import numpy as np
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.simulation import LinearSimulation

import gmeasures as gm

WALKERS = 48


def blurred_step():
    """Linear, with an l1 prior: the ensemble has to make do with a Gaussian."""
    mesh = TensorMesh([16])
    places = np.linspace(0, 1, 24)[:, None]
    kernel = np.exp(-(((places - mesh.cell_centers) / 0.12) ** 2))
    simulation = LinearSimulation(G=kernel, model_map=maps.IdentityMap(mesh))
    truth = 1.0 * (abs(mesh.cell_centers - 0.45) < 0.2)
    return simulation, mesh, truth, np.full(24, 0.05), gm.Ekblom(1, 0.05), 10.0, 30_000


def dc_sounding():
    """A Gaussian prior on ln resistivity, and physics that is not linear."""
    mesh, sources = TensorMesh([1.5 ** np.arange(10)]), []
    for half in np.geomspace(1.5, 300, 20):
        m, n, a, b = (np.r_[x * half, 0, 0] for x in (-0.2, 0.2, -1, 1))
        sources.append(dc.sources.Dipole([dc.receivers.Dipole(m, n)], a, b))
    simulation = gm.LayeredDCSimulation(mesh, dc.Survey(sources), rhoMap=maps.ExpMap(mesh))
    truth = np.log([100, 100, 100, 30, 30, 30, 30, 80, 80, 80.0])
    weights = {"weights": {"length": mesh.h[0]}}  # so that all layers may differ alike
    return simulation, mesh, truth, 0.03 * simulation.dpred(truth), gm.L2(), 5.0, 3000, weights


def compare(simulation, mesh, truth, deviation, measure, beta, steps, options=None):
    """Return the 5, 50 and 95 % quantiles of both, and the chain's independent samples."""
    rng, options = np.random.default_rng(0), {"alpha_s": 0, "alpha_x": 1} | (options or {})
    observed = simulation.dpred(truth) + deviation * rng.standard_normal(deviation.size)
    data = Data(simulation.survey, dobs=observed, standard_deviation=deviation)
    appraise = gm.Appraise(4000, doubt=False, verbose=False)
    choices = {"misfit": gm.L2(), "smoothness": measure, "beta": beta, "verbose": False}
    start = np.full(truth.size, truth.mean())
    result = gm.invert(simulation, data, mesh, start, appraise=appraise, **choices, **options)
    term = gm.GeneralRegularization(mesh, smoothness=measure, **options).objfcts[1]
    gradient, weights = term.f_m_deriv(start).toarray(), term.W.diagonal() ** 2

    def log_posterior(models):
        if isinstance(simulation, LinearSimulation):
            predicted = models @ simulation.G.T
        else:
            predicted = np.array([simulation.dpred(model) for model in models])
        misfit = np.sum(((predicted - observed) / deviation) ** 2, axis=1)
        return -(misfit + beta * measure(models @ gradient.T) @ weights) / result.noise_scale**2 / 2

    moves = emcee.moves.DEMove()
    sampler = emcee.EnsembleSampler(WALKERS, truth.size, log_posterior, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(result.model + rng.normal(0, 0.01, (WALKERS, truth.size)), steps)
    chain = sampler.get_chain(discard=steps // 5, flat=True)
    independent = len(chain) / sampler.get_autocorr_time(discard=steps // 5, quiet=True).max()
    ours, theirs = (
        np.quantile(m, [0.05, 0.5, 0.95], axis=0) for m in (result.ensemble.models, chain)
    )
    return ours, theirs, independent


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", help="draw both sets of intervals into this file")
    path = parser.parse_args().figure
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    print("| problem | independent samples | width ÷ emcee's | shift of an end ÷ width |")
    print("| --- | --- | --- | --- |")
    problems = {"A blurred step, l1 prior": blurred_step, "A DC sounding, l2 prior": dc_sounding}
    for ax, (title, problem) in zip(axes, problems.items(), strict=True):
        ours, theirs, independent = compare(*problem())
        ratio = (ours[2] - ours[0]) / (width := theirs[2] - theirs[0])
        shift = abs(ours - theirs)[[0, 2]] / width
        print(
            f"| {title} | {independent:.0f} | {ratio.mean():.2f} ({ratio.min():.2f}–"
            f"{ratio.max():.2f}) | {shift.mean():.2f} (at most {shift.max():.2f}) |",
            flush=True,
        )
        cells = np.arange(1, ratio.size + 1)
        for offset, (low, middle, high), name in (-0.12, ours, "ensemble"), (0.12, theirs, "emcee"):
            ax.errorbar(cells + offset, middle, [middle - low, high - middle], fmt=".", label=name)
        ax.set(title=title, xlabel="Cell", ylabel="Model, with its 90 % interval")
    axes[0].legend()
    if path:
        figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
