"""The other packages' blocky inversions, with their best ordinary settings."""

import contextlib
import io
import logging

import numpy as np
from scipy.spatial import KDTree
from simpeg import (
    data_misfit,
    directives,
    inverse_problem,
    inversion,
    optimization,
    regularization,
    utils,
)

import gmeasures as gm
from gmeasures.field.io import electrodes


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


def pygimli_blocky(data, **settings):
    """Invert a file, or its data, with ``robustData`` and ``blockyModel`` on two cores.

    Returns the cell centres, the resistivities, and the residuals in the data's deviations.
    pyGIMLi takes logarithms, so it is not given readings of a negative apparent resistivity.
    """
    import pygimli as pg
    from pygimli.physics import ert

    data = data if isinstance(data, gm.FieldData) else gm.read_data(data)[0]
    arrays = electrodes.of_rows(data.row_locations)
    resistance, factor = data.to_rows(data.dobs), electrodes.geometric_factor(arrays)
    kept = data.row_used & (resistance * factor > 0) & np.isfinite(factor)
    points, numbers = electrodes.numbered(arrays[kept])
    observed = (resistance * factor)[kept]
    errors = abs(data.to_rows(data.standard_deviation) / resistance)[kept]
    theirs = pg.DataContainerERT()
    theirs.setSensorPositions([pg.Pos(*point) for point in points])
    theirs.resize(len(numbers))
    columns = dict(zip("abmn", numbers.T, strict=True))
    columns |= {"k": factor[kept], "rhoa": observed, "err": errors, "valid": np.ones(len(numbers))}
    for name, column in columns.items():
        theirs[name] = np.array(column, dtype=float)
    manager = ert.ERTManager(theirs, verbose=False)
    manager.fop._core.setThreadCount(2)
    with contextlib.redirect_stdout(io.StringIO()):
        settings = {"robustData": True, "blockyModel": True, "verbose": False} | settings
        model = manager.invert(mesh=_pygimli_mesh(points), **settings)
    residuals = (np.array(manager.inv.response) / observed - 1) / errors
    return np.array(manager.paraDomain.cellCenters())[:, :2], np.array(model), residuals


def _pygimli_mesh(points):
    """None under a line, which pyGIMLi meshes by itself. Otherwise a grid, as in its examples."""
    import pygimli as pg
    from pygimli.meshtools import appendTriangleBoundary

    gap = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    low, high = points.min(axis=0), points.max(axis=0)
    if points.shape[1] == 3:
        x, y = (np.arange(low[k] - gap, high[k] + 1.5 * gap, gap) for k in (0, 1))
        z = -np.r_[0, np.cumsum(gap / 2 * 1.15 ** np.arange(8))][::-1]
        out = gap * np.array([2.0, 8, 30])
        wider = [np.r_[a[0] - out[::-1], a, a[-1] + out] for a in (x, y)]
        grid = pg.createGrid(*wider, np.r_[z[0] - out[::-1], z], worldBoundaryMarker=True)
        centres, corner = np.array(grid.cellCenters()), np.array([x[0], y[0], z[0]])
        grid.setCellMarkers(1 + ((centres > corner) & (centres < [x[-1], y[-1], 0])).all(axis=1))
        return grid
    if electrodes.in_boreholes(points):
        x = np.arange(low[0] - 3 * gap, high[0] + 3.5 * gap, gap)
        z = np.arange(0, low[1] - 3.5 * gap, -gap)[::-1]
        reach = 2 * np.ptp(x)
        return appendTriangleBoundary(pg.createGrid(x=x, y=z, marker=2), reach, reach, marker=1)
    return None
