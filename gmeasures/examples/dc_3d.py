"""Three misfits and three kinds of noise in a 3-D resistivity tank (Cockett).

The model is the natural logarithm of each cell's conductivity, in S/m, and the data are volts.
"""

import contextlib
import io
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from discretize import TensorMesh
from matplotlib.colors import LogNorm
from scipy.sparse.linalg import LinearOperator, splu
from simpeg import Data, maps
from simpeg.directives import InversionDirective
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.optimization import InexactGaussNewton

import gmeasures as gm

from ..plotting import plain_ticks
from . import Problem, _figures
from ._output import describe

__all__ = ["build", "plot"]

_FIGURES = ("result.png", "l_curve.png")
_NOISES = ("none", "gaussian", "spurious")
_BACKGROUND, _CONDUCTIVE, _RESISTIVE = np.log([1e-2, 1.0, 1e-4])
# Each misfit of eq. 12, with the β of section 5.2. The paper halves φ_m, and φ_d too except for l1.
_MISFITS = {
    "L2": (gm.L2(), 10.0),
    "l1": (gm.Ekblom(p=1, epsilon=0.1), 10**0.5 / 2),
    "Student's t": (gm.StudentT(nu=1), 10**0.5),
}
_MOST_ITERATIONS = 40


def build(seed: int = 0, noise: str = "spurious", cells: int = 16, stride: int = 1) -> Problem:
    """Return the problem: a unit cube of 0.01 S/m that holds blocks of 1 and 0.0001 S/m.

    Parameters
    ----------
    seed : int
        Of the noise.
    noise : {"none", "gaussian", "spurious"}
        None, 2 % on every datum, or that and a further 25 % on a fifth of them. The uncertainties
        are 2 % in all three cases.
    cells : int
        The number of cells along an edge, from 8 up. Every third has an electrode, so 16 give
        25 electrodes and 75,900 data. As in the paper, the data come from the same mesh.
    stride : int
        Keep one reading in so many, from 1 to 20, for a quicker inversion.
    """
    if noise not in _NOISES:
        raise ValueError(f"noise must be one of {', '.join(_NOISES)}, not {noise!r}.")
    if cells < 8:
        raise ValueError(f"cells must be at least 8 to hold the blocks, not {cells}.")
    if not 1 <= stride <= 20:
        raise ValueError(f"stride must be from 1 to 20, not {stride}.")
    mesh = TensorMesh([cells] * 3, origin="00N")
    truth = np.full(mesh.n_cells, _BACKGROUND)
    truth[_figures.inside(mesh, np.array([3, 8, 3, 8, -4, -1]) / 16)] = _RESISTIVE
    truth[_figures.inside(mesh, np.array([7, 12, 7, 12, -5, -2]) / 16)] = _CONDUCTIVE
    simulation = gm.DCSimulation3D(
        mesh, _survey(mesh, stride), sigmaMap=maps.ExpMap(mesh), bc_type="Neumann"
    )
    exact, random = simulation.dpred(truth), np.random.default_rng(seed)
    spoiled = (random.permutation(exact.size) < 0.2 * exact.size) & (noise == "spurious")
    scatter = random.normal(0, [[0.02], [0.25]], (2, exact.size))
    observed = exact * (1 + (noise != "none") * scatter[0] + spoiled * scatter[1])
    # The floor is eq. 14's ε: some dipoles lie along an equipotential and read next to nothing.
    deviations = 0.02 * np.abs(observed) + 1e-3 * np.median(np.abs(observed))
    data = Data(simulation.survey, dobs=observed, standard_deviation=deviations)
    return Problem(simulation, data, mesh, np.full(mesh.n_cells, _BACKGROUND), truth, spoiled)


def plot(problem: Problem, models: Mapping[str, np.ndarray]) -> Any:
    """Draw the top six layers of the true and of each named model. Return the figure."""
    shown = {"True model": problem.true_model, **models}
    figure, axes = _figures.panels(len(shown), 6, (11.5, 0.5 + 1.7 * len(shown)))
    mesh, shades = problem.mesh, {"norm": LogNorm(1e-4, 1), "cmap": "RdYlBu_r"}
    for row, (label, model) in zip(axes, shown.items(), strict=True):
        layers = np.exp(model).reshape(mesh.shape_cells)[::-1]
        for ax, layer in zip(row, layers, strict=False):
            image = ax.imshow(layer, origin="lower", extent=(0, 1, 0, 1), **shades)
            ax.set(xticks=[], yticks=[])
            ax.spines[:].set_visible(False)
        row[0].set_ylabel(label)
    for ax, z in zip(axes[0], mesh.cell_centers_z[::-1], strict=False):
        _figures.title(ax, f"depth {-z:.2f} m")
    _figures.sensors(axes[0, 0], *problem.data.survey.unique_electrode_locations.T[:2])
    figure.supxlabel("Plan views of the tank, 1 m by 1 m", fontsize="medium")
    _figures.colour_bar(figure, axes, image, "Conductivity (S/m)")
    return figure


def _survey(mesh: TensorMesh, stride: int) -> dc.Survey:
    """Every dipole of a grid of electrodes, read by every dipole of the other electrodes."""
    line = mesh.cell_centers_x[1::3]
    points = np.array([(x, y, mesh.cell_centers_z[-1]) for x in line for y in line])
    pairs, sources = np.array(list(combinations(range(len(points)), 2))), []
    for k, pair in enumerate(pairs):
        m, n = pairs[~np.isin(pairs, pair).any(axis=1)][k % stride :: stride].T
        sources.append(
            dc.sources.Dipole([dc.receivers.Dipole(points[m], points[n])], *points[pair])
        )
    return dc.Survey(sources)


def _averages(problem: Problem, model: np.ndarray) -> dict[str, float]:
    """The paper's measure of success: the mean of the model over each true block."""
    blocks = {"conductive": _CONDUCTIVE, "resistive": _RESISTIVE}
    return {name: model[problem.true_model == value].mean() for name, value in blocks.items()}


def _regularization(problem: Problem) -> gm.GeneralRegularization:
    """Eqs. 5 and 6: differences between cells, and twice the depth weights."""
    width, depths = problem.mesh.h[0][0], -problem.mesh.cell_centers[:, 2]
    reg = gm.GeneralRegularization(
        problem.mesh,
        alpha_s=2**2 / width**3,
        **{f"alpha_{axis}": 1 / width for axis in "xyz"},
        reference_model=problem.starting_model,
    )
    reg.objfcts[0].set_weights(depth=(depths + 1) ** (-2 * np.pi))
    return reg


class _Settled(InversionDirective):
    """Stops once a step lowers the objective by less than 2 % of its model term."""

    reached, value = False, np.inf

    def endIter(self) -> None:
        structure = self.invProb.beta * self.invProb.phi_m
        value = self.invProb.phi_d + structure
        self.reached = self.opt.stopNextIteration = bool(self.value - value < 0.02 * structure)
        self.value = value


def _invert(problem: Problem, name: str, start: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """One entry of Table 1. At a fixed β the objective needs no more than SimPEG's optimizer."""
    measure, beta = _MISFITS[name]
    misfit = gm.GeneralDataMisfit(problem.data, problem.simulation, measure)
    opt = InexactGaussNewton(maxIter=_MOST_ITERATIONS, cg_maxiter=50, cg_rtol=0.01, tolF=0.0)
    reg = _regularization(problem)
    hessian = reg.deriv2(start).tocsc()
    factors = splu(hessian, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    opt.approxHinv = LinearOperator(hessian.shape, factors.solve, dtype=float)  # eq. 16
    inverse = BaseInvProblem(misfit, reg, opt, beta=beta, init_bfgs=False, print_version=False)
    settled = _Settled()
    with contextlib.redirect_stdout(io.StringIO()):
        model = BaseInversion(inverse, [settled]).run(start)
    run = {"converged": settled.reached, "iterations": opt.iter, "beta": beta}
    return model, {**run, "misfit": inverse.phi_d, **_averages(problem, model)}


def _row(problem: Problem) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """The three misfits on one data set. The one that is not convex starts from the l1 model."""
    row = {name: _invert(problem, name, problem.starting_model) for name in ("L2", "l1")}
    return row | {"Student's t": _invert(problem, "Student's t", row["l1"][0])}


def _l_curve(problem: Problem, name: str) -> Any:
    misfit = gm.GeneralDataMisfit(problem.data, problem.simulation, _MISFITS[name][0])
    opt, irls = gm.ReweightedGaussNewton(), gm.IRLS(gm.LCurve(), verbose=False)
    inverse = BaseInvProblem(misfit, _regularization(problem), opt, print_version=False)
    BaseInversion(inverse, [irls]).run(problem.starting_model)
    return irls.report


def _experiment(seed: int = 0) -> tuple[dict[str, Any], Callable[[], list]]:
    runs: dict[str, Any] = {}
    for noise in _NOISES:
        problem = build(seed, noise)
        row = _row(problem)
        runs |= {f"{name}, {noise}": run for name, (_, run) in row.items()}
    models = {name: model for name, (model, _) in row.items()}
    result = gm.invert(*problem.arguments, verbose=False)
    models["Defaults"] = result.model
    runs["Defaults, spurious"] = describe(result, **_averages(problem, result.model))
    small = build(seed, "gaussian", cells=9)
    corners = {name: _l_curve(small, name) for name in _MISFITS}
    runs |= {f"L-curve, {name}": describe(report) for name, report in corners.items()}
    flagged = {"spoiled": np.sum(result.outliers & problem.outliers)}
    flagged["others"] = np.sum(result.outliers & ~problem.outliers)
    summary = {"runs": runs, "data_flagged_by_the_defaults": flagged}
    return summary, lambda: [plot(problem, models), _plot_l_curves(corners)]


def _plot_l_curves(reports: Mapping[str, Any]) -> Any:
    figure, axes = _figures.panels(1, len(reports), (12, 3.8))
    for ax, (name, report) in zip(axes.flat, reports.items(), strict=True):
        betas, misfits, sizes = report.curve.T
        corner = np.argmin(np.abs(np.log(betas / report.beta)))
        ax.loglog(sizes, misfits, ".-", color=_figures.colour(1))
        ax.plot(sizes[corner], misfits[corner], "o", color=_figures.OUTLIER)
        ax.set(xlabel="Measure of the model", ylabel="Data misfit")
        plain_ticks(ax.xaxis)
        plain_ticks(ax.yaxis)
        _figures.title(ax, f"{name}: the corner is at β = {report.beta:.2g}")
    return figure
