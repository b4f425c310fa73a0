"""Layered earths from TEM soundings (Farquharson & Oldenburg 1998, sections 5 and 6).

The model is the natural logarithm of each layer's conductivity, in S/m. The paper's roughness is
the plain difference between neighbouring layers, so a problem's ``mesh`` counts layers, and the
depths are those of ``simulation.mesh``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.electromagnetics import time_domain as tdem
from simpeg.simulation import LinearSimulation

import gmeasures as gm

from ..plotting import plain_ticks
from . import Problem, _figures
from ._output import describe
from ._reference import least_absolute

__all__ = ["build", "build_large_loop", "plot"]

_FIGURES = ("result.png", "search.png", "large_loop.png")
_MODEL_L1, _DATA_L1 = gm.Ekblom(p=1, epsilon=5e-4), gm.Ekblom(p=1, epsilon=0.1)
_TARGET_L1 = 13.6
# The run on clean data from which each other run's shift is measured.
_COMPARED = {
    "l1, schedule": "l1, search",
    "l1, linear programming": "l1, search",
    "l1, outliers": "l1, search",
    "L2, outliers": "L2",
}


def build(seed: int = 0, outliers: bool = False) -> Problem:
    """Return the sounding of section 5: a 5 m loop, a receiver 20 m away, 17 gates, 50 layers.

    Gaussian noise from ``seed`` rises in steps from 0.5 to 8 %. With ``outliers``, the third gate
    is lowered by 10 %, and the fourth from the end repeats the one before it.

    Examples
    --------
    >>> problem = build(outliers=True)
    >>> problem.data.nD, np.flatnonzero(problem.outliers)
    (17, array([ 2, 13]))
    """
    source = _loop(5.0, 20.0, np.geomspace(1e-5, 1e-3, 17), tdem.sources.StepOffWaveform(), 12.0)
    noise = np.repeat([0.005, 0.01, 0.02, 0.04, 0.08], [4, 4, 3, 3, 3])
    layers = np.geomspace(1.0, 12.0, 50)
    problem = _sounding([source], [15.0, 40.0], [0.02, 0.1, 0.005], layers, noise, seed)
    if outliers:
        observed, deviations = problem.data.dobs, problem.data.standard_deviation
        observed[2] *= 0.9
        observed[-4], deviations[-4] = observed[-5], deviations[-5]
        problem.data.standard_deviation = deviations
        problem.outliers[[2, -4]] = True
    return problem


def build_large_loop(seed: int = 0) -> Problem:
    """Return a stand-in for the field sounding of section 6, with 2 % noise from ``seed``.

    The receiver is at the centre of a 500 m loop. Two ramped sweeps give 69 data for 100 layers.
    """
    sweeps = [
        _loop(500.0, 0.0, ramp + np.geomspace(*gates), tdem.sources.RampOffWaveform(ramp), 1.0)
        for ramp, gates in ((0.3e-3, (0.68e-3, 27.8e-3, 31)), (0.5e-3, (4.37e-3, 446e-3, 38)))
    ]
    layers = np.geomspace(4.0, 70.0, 100)
    return _sounding(sweeps, [70.0, 260.0, 480.0], [0.2, 0.02, 0.5, 0.03], layers, 0.02, seed)


def plot(problem: Problem, results: Mapping[str, gm.Result]) -> Any:
    """Draw the decay, the residuals and the models of the named results. Return the figure."""
    figure, axes = _figures.panels(1, 3, (12.5, 4.4))
    _plot_row(axes[0], problem, results)
    return figure


def _loop(side: float, offset: float, times: np.ndarray, waveform: Any, current: float) -> Any:
    corners = side / 2 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0], [-1, -1, 0]])
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([offset, 0.0, 0.0], times, "z")
    return tdem.sources.LineCurrent([coil], location=corners, current=current, waveform=waveform)


def _sounding(
    sources: list,
    interfaces: Sequence[float],
    conductivities: Sequence[float],
    layers: np.ndarray,
    noise: Any,
    seed: int,
) -> Problem:
    """The data come from the true layers themselves, whose interfaces are not on the mesh."""
    survey, mesh = tdem.Survey(sources), TensorMesh([layers])
    edges = np.r_[0.0, interfaces, mesh.nodes_x[-1]]
    earth = TensorMesh([np.diff(edges)])
    exact = gm.LayeredTEMSimulation(earth, survey, sigma=np.array(conductivities)).dpred()
    deviations = noise * np.abs(exact)
    observed = np.random.default_rng(seed).normal(exact, deviations)
    integral = np.r_[0.0, np.cumsum(np.log(conductivities) * np.diff(edges))]
    return Problem(
        gm.LayeredTEMSimulation(mesh, survey, sigmaMap=maps.ExpMap(mesh)),
        Data(survey, dobs=observed, standard_deviation=deviations),
        TensorMesh([np.ones(layers.size)]),
        np.full(layers.size, np.log(0.01)),
        np.diff(np.interp(mesh.nodes_x, edges, integral)) / layers,
        np.zeros(exact.size, bool),
    )


def _invert(problem: Problem, misfit: gm.Measure, model: gm.Measure, **rule: Any) -> gm.Result:
    return gm.invert(
        *problem.arguments,
        misfit=misfit,
        smoothness=model,
        alpha_s=0.0,
        alpha_x=1.0,
        verbose=False,
        **rule,
    )


def _distance(problem: Problem, first: np.ndarray, second: np.ndarray) -> float:
    """The mean absolute difference over the layers in the upper half of the depth range."""
    depths = problem.simulation.mesh.cell_centers
    return np.abs(first - second)[depths < depths[-1] / 2].mean()


def _weighted(problem: Problem, model: np.ndarray) -> np.ndarray:
    return (problem.simulation.dpred(model) - problem.data.dobs) / problem.data.standard_deviation


def _linearised(problem: Problem, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the values whose difference is the normalised residual near ``model``."""
    matrix = problem.simulation.getJ(model) / problem.data.standard_deviation[:, None]
    return matrix, matrix @ model - _weighted(problem, model)


def _programmed(matrix: np.ndarray, values: np.ndarray, beta: float) -> np.ndarray:
    """The solution of the paper's eq. 37."""
    roughness = beta * np.diff(np.identity(matrix.shape[1]), axis=0)
    return least_absolute(np.vstack([matrix, roughness]), np.r_[values, np.zeros(len(roughness))])


def _nearest_program(matrix: np.ndarray, values: np.ndarray, aim: float) -> tuple[float, Any]:
    """The β and the model whose misfit is nearest to ``aim``. It may lie in a jump of the curve."""
    bracket, trials = [1e-2, 1e4], []
    for _ in range(9):
        beta = np.sqrt(np.prod(bracket))
        model = _programmed(matrix, values, beta)
        gap = np.abs(matrix @ model - values).sum() - aim
        bracket[int(gap > 0)] = beta
        trials.append((abs(gap), beta, model))
    return min(trials, key=lambda trial: trial[0])[1:]


def _by_linear_programming(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
    """The paper's search with true l1 norms. Each step is halved until it lowers the objective."""

    def misfit(model: np.ndarray) -> float:
        return np.abs(_weighted(problem, model)).sum()

    model, iterations, change = problem.starting_model, 0, np.inf
    while change > 0.01 and iterations < 60:
        aim = max(0.66 * misfit(model), _TARGET_L1)
        beta, goal = _nearest_program(*_linearised(problem, model), aim)
        trials = model + np.outer(np.r_[0, 0.5 ** np.arange(8)], goal - model)
        objectives = (misfit(trial) + beta * np.abs(np.diff(trial)).sum() for trial in trials)
        before = next(objectives)
        better = next((k for k, value in enumerate(objectives, 1) if value < before), 0)
        change = np.abs(trials[better] - model).max()
        model, iterations = trials[better], iterations + 1
    final = misfit(model)
    converged = change <= 0.01 and final < 1.2 * _TARGET_L1
    return model, {"converged": converged, "iterations": iterations, "beta": beta, "misfit": final}


def _misfit_curves(problem: Problem, smooth: gm.Result, blocky: gm.Result) -> dict[str, np.ndarray]:
    """Fig. 12: rows of β and of the misfit of the problem linearised at a final model."""
    curves, factors = {}, np.geomspace(0.25, 4, 31)
    for label, result, misfit, measure in (
        ("L2", smooth, gm.L2(), gm.L2()),
        ("Ekblom", blocky, _DATA_L1, _MODEL_L1),
    ):
        matrix, values = _linearised(problem, result.model)
        simulation = LinearSimulation(G=matrix, model_map=maps.IdentityMap(problem.mesh))
        data = Data(simulation.survey, dobs=values, standard_deviation=1.0)
        step = replace(problem, simulation=simulation, data=data, starting_model=result.model)
        betas = result.beta * factors
        models = [_invert(step, misfit, measure, beta=beta).model for beta in betas]
        curves[label] = np.array([betas, [misfit(matrix @ m - values).sum() for m in models]])
    betas = blocky.beta * np.geomspace(0.25, 4, 121)
    misfits = [np.abs(matrix @ _programmed(matrix, values, beta) - values).sum() for beta in betas]
    return curves | {"Linear programming": np.array([betas, misfits])}


def _inversions(clean: Problem, spoiled: Problem) -> dict[str, gm.Result]:
    smooth = _invert(clean, gm.L2(), gm.L2(), target=17)
    blocky = _invert(clean, _DATA_L1, _MODEL_L1, target=_TARGET_L1)
    schedule = np.geomspace(100, blocky.beta, 30)
    return {
        "L2": smooth,
        "l1, search": blocky,
        "l1, schedule": _invert(clean, _DATA_L1, _MODEL_L1, beta=schedule),
        "L2, outliers": _invert(spoiled, gm.L2(), gm.L2(), target=544),
        "l1, outliers": _invert(spoiled, _DATA_L1, _MODEL_L1, target=47),
        "defaults, outliers": gm.invert(*spoiled.arguments, verbose=False),
    }


def _experiment(seed: int = 0) -> tuple[dict[str, Any], Callable[[], list]]:
    clean, spoiled, large = build(seed), build(seed, outliers=True), build_large_loop(seed)
    results = _inversions(clean, spoiled)
    models = {label: result.model for label, result in results.items()}
    runs = {label: describe(result) for label, result in results.items()}
    models["l1, linear programming"], runs["l1, linear programming"] = _by_linear_programming(clean)
    for label, model in models.items():
        runs[label]["model_error"] = _distance(clean, model, clean.true_model)
    for label, other in _COMPARED.items():
        runs[label]["shift"] = _distance(clean, models[label], models[other])
    deep = _invert(large, gm.L2(), _MODEL_L1, target=69)
    runs["500 m loop"] = describe(deep, model_error=_distance(large, deep.model, large.true_model))

    def draw() -> list:
        figure, axes = _figures.panels(2, 3, (12.5, 8.4))
        _plot_row(axes[0], clean, {name: results[name] for name in ("L2", "l1, search")})
        dirty = {name: results[name] for name in ("L2, outliers", "l1, outliers")}
        _plot_row(axes[1], spoiled, dirty)
        return [figure, _plot_search(clean, results, models), plot(large, {"L2 misfit, l1": deep})]

    flagged = np.flatnonzero(results["defaults, outliers"].outliers) + 1
    return {"runs": runs, "gates_flagged_by_the_defaults": flagged}, draw


def _plot_row(axes: np.ndarray, problem: Problem, results: Mapping[str, gm.Result]) -> None:
    decay, fit, section = axes
    sweeps = [
        1e3 * (source.receiver_list[0].times - source.waveform.off_time)
        for source in problem.data.survey.source_list
    ]
    times, ends = np.concatenate(sweeps), np.cumsum([len(sweep) for sweep in sweeps])[:-1]
    _figures.observations(decay, times, np.abs(problem.data.dobs), problem.outliers)
    fit.axhspan(-1, 1, color="0.92", linewidth=0)
    for k, (label, result) in enumerate(results.items()):
        gapped = (np.insert(values, ends, np.nan) for values in (times, np.abs(result.predicted)))
        decay.loglog(*gapped, color=_figures.colour(k), label=label)
        surplus = result.residuals * np.sign(result.predicted)  # of the size, as it is drawn
        fit.semilogx(times, surplus, "o", color=_figures.colour(k), markersize=4)
    decay.set(xlabel="Time after turn-off (ms)", ylabel="Voltage per unit area (V/m²)")
    decay.legend(frameon=False, fontsize="small")
    fit.set(xlabel="Time after turn-off (ms)", ylabel="Residual (standard deviations)")
    _plot_models(section, problem, {label: result.model for label, result in results.items()})


def _plot_models(ax: Any, problem: Problem, models: Mapping[str, np.ndarray]) -> None:
    depths = problem.simulation.mesh.nodes_x
    upright = {"orientation": "horizontal", "baseline": None}
    ax.stairs(np.exp(problem.true_model), depths, color="0.8", lw=5, label="true", **upright)
    for k, (label, model) in enumerate(models.items()):
        ax.stairs(np.exp(model), depths, color=_figures.colour(k), lw=1.6, label=label, **upright)
    ax.set(xscale="log", xlabel="Conductivity (S/m)", ylabel="Depth (m)", ylim=(depths[-1] / 2, 0))
    plain_ticks(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", loc="lower right")


def _plot_search(problem: Problem, results: Mapping[str, gm.Result], models: dict) -> Any:
    """The paper's Figs. 9 to 14: the course of each run, the l1 models, and misfit against β."""
    figure, (above, below) = _figures.panels(2, 3, (12.5, 7.6))
    courses = {name: results[name] for name in ("L2", "l1, search", "l1, schedule")}
    _figures.convergence(above[0], courses, "phi_d", "Data misfit")
    _figures.convergence(above[1], courses, "beta", "β")
    names = ("l1, linear programming", "l1, search", "l1, schedule")
    _plot_models(above[2], problem, {name: models[name] for name in names})
    curves = _misfit_curves(problem, results["L2"], results["l1, search"])
    for ax, (label, curve), target in zip(below, curves.items(), (17, 13.6, 13.6), strict=True):
        ax.semilogx(*curve, color=_figures.DATA)
        ax.axhline(target, color="0.6", linestyle=":")
        ax.set(xlabel="β", ylabel="Misfit of the last linearisation")
        plain_ticks(ax.xaxis)
        _figures.title(ax, label)
    return figure
