"""The other packages' blocky inversions, with their best ordinary settings."""

import contextlib
import io
import logging

import numpy as np
from simpeg import (
    data_misfit,
    directives,
    inverse_problem,
    inversion,
    optimization,
    regularization,
    utils,
)


def simpeg_sparse(
    simulation,
    data,
    mesh,
    start,
    *,
    alpha_s=None,
    bounds=(-np.inf, np.inf),
    sensitivity_weighting=False,
    iterations=50,
    beta0_ratio=10,
):
    """Invert with ``Sparse`` and ``UpdateIRLS``, all norms 1, and 30 preconditioned CG steps."""
    misfit = data_misfit.L2DataMisfit(data, simulation)
    keywords = {} if alpha_s is None else {"alpha_s": alpha_s}
    reg = regularization.Sparse(mesh, reference_model=start, norms=[1] * (mesh.dim + 1), **keywords)
    opt = optimization.ProjectedGNCG(
        maxIter=iterations, lower=bounds[0], upper=bounds[1], cg_maxiter=30, cg_rtol=1e-3
    )
    steps = [
        directives.UpdateIRLS(max_irls_iterations=30, verbose=False),
        directives.BetaEstimate_ByEig(beta0_ratio=beta0_ratio, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    if sensitivity_weighting:
        steps.insert(0, directives.UpdateSensitivityWeights())
    utils.get_logger().setLevel(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()):
        problem = inverse_problem.BaseInvProblem(misfit, reg, opt)
        return inversion.BaseInversion(problem, steps).run(start)


def pygimli_blocky(path, **settings):
    """Invert a unified-format file with ``robustData`` and ``blockyModel`` on two cores.

    Returns the cell centres, the resistivities, and the residuals in the file's deviations.
    """
    from pygimli.physics import ert

    data = ert.load(str(path))
    data["k"] = ert.createGeometricFactors(data, numerical=False)
    manager = ert.ERTManager(data, verbose=False)
    manager.fop._core.setThreadCount(2)
    observed, errors = np.array(data["rhoa"]), np.array(data["err"])
    with contextlib.redirect_stdout(io.StringIO()):
        model = manager.invert(robustData=True, blockyModel=True, verbose=False, **settings)
    residuals = (np.array(manager.inv.response) / observed - 1) / errors
    return np.array(manager.paraDomain.cellCenters())[:, :2], np.array(model), residuals
