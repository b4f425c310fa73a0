"""One call that assembles a robust, blocky inversion from the ordinary parts."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from simpeg.data import Data
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion

from . import _checks, _vectors
from ._files import load_archive
from .data_misfit import GeneralDataMisfit
from .directives.appraise import Appraise
from .directives.checkpoint import Checkpoint
from .directives.irls import IRLS
from .directives.rules import Rule
from .measures import Ekblom, Hampel, Measure, checked_measure
from .optimization.gauss_newton import ReweightedGaussNewton
from .optimization.objective import Objective
from .optimization.sensitivity import Sensitivity
from .optimization.solver import MEMORY_BUDGET
from .regularization.general import GeneralRegularization, has_weak_smallness, is_auto
from .regularization.keywords import checked_mesh
from .regularization.stack import StackRegularization
from .regularization.total import TotalCurvature
from .result import Result


def invert(
    simulation: Any,
    data: Data,
    mesh: Any,
    starting_model: ArrayLike,
    *,
    misfit: Measure | None = None,
    smallness: Measure | None = None,
    smoothness: Measure | Sequence[Measure] | Literal["auto"] | None = None,
    beta: float | Sequence[float] | None = None,
    target: float | Rule | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    reference_model: ArrayLike | None = None,
    groups: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    sensitivity_weighting: bool = False,
    max_iterations: int = 100,
    memory_budget: float = MEMORY_BUDGET,
    appraise: bool | Appraise = False,
    directives: Sequence[Any] = (),
    verbose: bool = True,
    **regularization: Any,
) -> Result:
    """Find a model as sharp as the ground that fits the good data, and say which are not good.

    This runs a :class:`GeneralDataMisfit`, a :class:`GeneralRegularization`,
    :class:`ReweightedGaussNewton` and :class:`IRLS` in a SimPEG inversion.

    Parameters
    ----------
    simulation : simpeg.simulation.BaseSimulation
        For a magnetic one with ``model_type="vector"``, the measures act on the length of the
        vector and of its gradient, and the result gives amplitude and direction.
    data : simpeg.data.Data
        Observations with their uncertainties. An infinite one leaves a datum out.
    mesh : discretize.base.BaseMesh
        The mesh that the model lives on.
    starting_model : array_like
        One value for each active cell, in the units that the simulation's map takes. For vectors,
        three: all east components, then north, then up.
    misfit : Measure, optional
        The measure of the residuals; ``Hampel()`` by default, which lets go of outliers.
    smallness, smoothness : Measure, optional
        The measures of m − m_ref and of the gradient. If ``smoothness`` is left out, the data say
        whether the ground is sharp or graded, and get the measures that suit it: see the result's
        ``ground``. If ``smallness`` is, it is a weak term.
    beta : float or sequence of float, optional
        A β to hold fixed, or one for each iteration.
    target : float or Rule, optional
        A value for φ_d, or a rule for β; :class:`InlierMisfit` by default.
    lower, upper : float or array_like, optional
        Bounds on the model, for all cells or for each. Equal bounds fix a cell. For vectors they
        hold for each component, and may also be given for each.
    reference_model : array_like, optional
        The starting model by default.
    groups : array_like or dict, optional
        The electrodes, stations, sources or channels of each datum, as :class:`IRLS` takes them.
        Bad ones are set aside, and named in the result's ``suspect_groups``.
    sensitivity_weighting : bool
        Weight each cell by how strongly the data feel it, as SimPEG's
        ``UpdateSensitivityWeights`` does. Gravity and magnetic data need this. If the
        smallness term is left automatic, the least sensitive 40 % of the cells share one weight.
    max_iterations : int
    memory_budget : float
        See :class:`ReweightedGaussNewton`.
    appraise : bool or Appraise
        Also draw other models that fit the data: the result's ``ensemble``, which gives intervals.
    directives : sequence of simpeg.directives.InversionDirective
        Further directives, such as a :class:`Checkpoint`.
    verbose : bool
        Print one line for each iteration, and the outcome.
    **regularization
        Keywords of :class:`GeneralRegularization`: ``active_cells``, ``alpha_s``, ``alpha_x``,
        ``weights``, ``dip``, ``interfaces``, ``curvature`` and the rest.

    Returns
    -------
    Result

    Examples
    --------
    A step, seen through a blur, with one wild reading:

    >>> import discretize, simpeg
    >>> mesh = discretize.TensorMesh([40])
    >>> x = mesh.cell_centers
    >>> blur = np.exp(-(((x[:, None] - x) / 0.05) ** 2))
    >>> simulation = simpeg.simulation.LinearSimulation(G=blur, model_map=simpeg.maps.IdentityMap())
    >>> observed = blur @ (x > 0.5) + np.random.default_rng(1).normal(0, 0.02, 40)
    >>> observed[7] += 2
    >>> data = simpeg.Data(simulation.survey, dobs=observed, standard_deviation=0.02)
    >>> result = invert(simulation, data, mesh, np.zeros(40), verbose=False)
    >>> np.flatnonzero(result.outliers), abs(result.model[18:22]).round(1)
    (array([7]), array([0., 0., 1., 1.]))
    """
    start = _checks.vector("starting_model", starting_model)
    if not isinstance(directives, Iterable):
        raise TypeError(f"directives must be a list: write [{type(directives).__name__}(...)].")
    if not isinstance(appraise, bool | np.bool_ | Appraise):
        raise TypeError(f"appraise must be True, False or gmeasures.Appraise(), not {appraise!r}.")
    if appraise:
        own = appraise if isinstance(appraise, Appraise) else Appraise(verbose=verbose)
        directives = [*directives, own]
    if smoothness is None or is_auto(smoothness):
        smoothness = Ekblom(p=1) if _began_with_l1(directives) else "auto"
        smallness = Ekblom(p=1) if smallness is None else smallness
    if smallness is None:
        first = smoothness[0] if isinstance(smoothness, Sequence) and smoothness else smoothness
        smallness = _without_threshold(checked_measure("smoothness", first))
    measure = Hampel() if misfit is None else checked_measure("misfit", misfit)
    data_misfit = GeneralDataMisfit(data, simulation, measure)
    mesh = checked_mesh(mesh, regularization.pop("active_cells", None))
    regularization |= {"smallness": smallness, "smoothness": smoothness}
    regularization["reference_model"], mapping = reference_model, regularization.get("mapping")
    if vector := _vectors.holds_vectors(simulation, mesh, start, mapping):
        regularization["mapping"] = None if _vectors.is_identity(mapping) else mapping
        reg: GeneralRegularization = StackRegularization(mesh, 3, of="length", **regularization)
        lower, upper = _vectors.component_bounds(lower, upper, mesh.nC)
    else:
        reg = GeneralRegularization(mesh, **regularization)
    if reg.nP not in ("*", start.size):
        raise ValueError(
            f"starting_model has {start.size} values, but mesh has {reg.nP} active cells. Give "
            "one value for each, or set active_cells."
        )
    if reference_model is None:
        reg.reference_model = start.copy()
    limit = _checks.count("max_iterations", max_iterations)
    opt = ReweightedGaussNewton(lower, upper, maxIter=limit, memory_budget=memory_budget)
    problem = BaseInvProblem(data_misfit, reg, opt, print_version=False)
    irls = IRLS(target, beta=beta, groups=groups, verbose=verbose)
    if sensitivity_weighting:
        inside = np.clip(start, *_checks.bounds(lower, upper, start.size))
        weights = _sensitivity_weights(problem, reg, inside, memory_budget)
        if has_weak_smallness(reg):  # a regional field would pile up in the cheapest cells
            weights = np.maximum(weights, np.quantile(weights, 0.4))
        reg.set_weights(sensitivity=weights)
    BaseInversion(problem, [irls, *directives]).run(start)
    assert irls.report is not None
    return Result(
        **{field.name: getattr(irls.report, field.name) for field in fields(irls.report)},
        observed=np.array(data.dobs, dtype=float),
        mesh=reg.regularization_mesh.mesh,
        active_cells=reg.active_cells,
        is_vector=vector and _vectors.is_identity(mapping),
    )


def _began_with_l1(directives: Iterable[Any]) -> bool:
    """Whether a checkpoint holds a run that has no curvature term, as the default once had none."""
    for directive in directives:
        if isinstance(directive, Checkpoint) and directive.path.is_file():
            with suppress(ValueError, KeyError):  # the directive says what is wrong with the file
                identity = load_archive(directive.path, "gmeasures checkpoint")["identity"]
                return TotalCurvature.__name__ not in identity["measures, rule or optimizer"]
    return False


def _without_threshold(measure: Measure) -> Measure:
    """The same kind of measure. A threshold stated for the gradient has the wrong units."""
    if measure.threshold_name is None:
        return measure
    twin = copy.copy(measure)
    object.__setattr__(twin, measure.threshold_name, None)
    return twin


def _sensitivity_weights(problem: Any, reg: Any, model: np.ndarray, budget: float) -> np.ndarray:
    """The root of diag(Jᵀ Wᵀ W J) per unit volume, relative to its largest value."""
    objective = Objective(problem)
    objective.start(model)
    norms = Sensitivity(objective, model, budget).column_norms()
    mesh = reg.regularization_mesh
    # The components of a vector share one weight, which does not depend on their axes.
    components = np.reshape(abs(reg.mapping.deriv(model)) @ norms, (-1, mesh.nC))
    weights = np.linalg.norm(components, axis=0) / mesh.vol
    return np.maximum(weights / weights.max(), 1e-12)
