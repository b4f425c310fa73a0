import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose
from scipy import ndimage

from gmeasures.appraisal.overlooked import Field, Overlooked, Region, contrast

X = np.arange(200)
STEP, BODY = 2.0 * (X >= 100), 7 + 3.0 * (abs(X - 100.5) < 5)
BLIND, ALL_SEEING = np.zeros((1, 200)), 1e4 * np.eye(200)


def line(e_fold=0.0):
    return Region(X, 1.03 ** X[:, None], e_fold)


def region_of(mesh):
    return Region(np.arange(mesh.n_cells), mesh.cell_centers, 0.0)


def fields(model, rows, e_fold=0.0, lower=-np.inf, upper=np.inf):
    limits = (np.full(200, limit) - model for limit in (lower, upper))
    return Overlooked.of([line(e_fold)], model, rows, *limits).fields


def deviations(*arguments, **options):
    return [field.deviation[:, 0] for field in fields(*arguments, **options)]


@pytest.mark.parametrize("scattered", [False, True])
def test_fields_are_drawn_with_their_covariance(scattered):
    rng = np.random.default_rng(0)
    centers = rng.random((48, 2)) if scattered else TensorMesh([8, 6]).cell_centers
    region, deviation = Region(np.arange(48), centers, 0.0), 1 + rng.random((48, 1))
    summed = Overlooked([Field(region, region.spectrum([0.1, 0.3]), deviation)] * 2, 49)
    samples, covariance = summed.draw(8000, rng), summed.times(np.eye(49))
    assert_allclose(np.cov(samples), covariance, atol=0.08 * covariance.max())
    assert np.mean(covariance.diagonal()[:48] / deviation[:, 0] ** 2) == pytest.approx(2, abs=0.2)
    assert not samples[48].any()
    assert 3 * 48 < region.spectrum([0.1]).size < 4.5 * 48 or not scattered


@pytest.mark.parametrize(
    ("shape", "extents"),
    [((50, 40), (50, 40)), ((150, 20), (100, 20)), ((40, 2), (40, 2)), ((40, 3), (15, 3))],
)
def test_the_surroundings_are_a_gaussian_window_counted_in_cells(shape, extents):
    region = region_of(TensorMesh([1.02 ** np.arange(n) for n in shape]))
    values = np.cos(np.arange(shape[0]) / 3)[:, None] + np.sin(np.arange(shape[1]) / 4)
    if min(shape) < 4:  # too few cells across to sample the window
        values = values[:, :1] + np.zeros(shape)
    expected = ndimage.gaussian_filter(values, 0.08 * np.array(extents), truncate=8)
    assert_allclose(region.around(values.ravel("F")), expected.ravel("F"), atol=1e-3)


def test_the_variation_and_the_jumps_of_a_step():
    above = ndimage.gaussian_filter1d(STEP / 2, 16, truncate=12)
    assert_allclose(line().variation(STEP + 1e9), 2 * np.sqrt(above * (1 - above)), atol=1e-4)
    assert line().neighbours == pytest.approx(200 / (1 / (0.08 * np.sqrt(2 * np.pi)) + 0.5))
    spike = np.zeros((5, 5))
    spike[2, 2] = -3
    jumps = region_of(TensorMesh([5, 5])).jumps(spike.ravel() - 1).reshape(5, 5)
    assert_allclose(jumps, np.pad([[0, 3, 0], [3, 3, 3], [0, 3, 0]], 1))


def test_a_component_of_a_vector_goes_by_the_length():
    model, centers = np.r_[3.0, 0, 4, 0.1], np.array([[0.0], [1]])
    scalar = Region(np.arange(2), centers, 0.0)
    vector = Region(np.arange(2), centers, 0.0, np.arange(4).reshape(2, 2))
    assert_allclose(vector.values(model), np.r_[5, 0.1] / np.sqrt(2))
    limits = np.full(4, -2.0), np.r_[1.0, 9, 9, 9]
    assert_allclose(scalar.clearance(model, *limits), [1, 2])
    assert_allclose(vector.clearance(model, *limits), [1, 0.1 / np.sqrt(2)])


def test_the_contrast_is_that_of_the_bodies_or_what_the_data_would_not_notice():
    assert contrast(line(), BODY / 100, ALL_SEEING) == pytest.approx(1.5 * 0.03)
    assert contrast(line(0.43), BODY, ALL_SEEING) == 0.43
    assert contrast(line(), 0 * BODY, BLIND) == 1
    unnoticed = contrast(line(), 0 * BODY, rows := np.eye(200) / 5)
    assert unnoticed * np.linalg.norm(rows) * np.sqrt(line().neighbours) == pytest.approx(3)


@pytest.mark.parametrize(("rows", "unseen"), [(ALL_SEEING, 0), (BLIND, 1)])
def test_the_fields_follow_the_boundaries_and_grow_where_nothing_is_seen(rows, unseen):
    near, far = deviations(STEP, rows, e_fold=0.5)
    edge = 0.45 * 2 * np.isin(X, [99, 100])
    expected = np.hypot(np.hypot(0.35, 1.5 * unseen) * line().variation(STEP), edge)
    assert_allclose(near, expected, atol=1e-6)
    assert_allclose(far, 0.5 * np.hypot(0.45, 1.1 * unseen))


def test_data_that_hardly_feel_a_body_take_away_part_of_the_doubt():
    # Each cell has a datum of its own, and a body of contrast 2 leaves one free number in all.
    n = line().neighbours
    far = deviations(0 * STEP, np.eye(200) / np.sqrt(4 * n * (n - 1)), e_fold=2.0)[1]
    assert_allclose(far, 2 * np.hypot(0.45, 1.1 / np.e))


def test_rare_bodies_suggest_quiet_ground_and_common_ones_do_not():
    assert_allclose(deviations(BODY, ALL_SEEING)[1], 0.45 * 2.6 * 3 * np.sqrt(10 / 200))
    assert_allclose(deviations(STEP, ALL_SEEING)[1], 0.45 * 1.5)


def test_bounds_narrow_the_fields():
    assert_allclose(deviations(0 * STEP, ALL_SEEING, 2.0, lower=0)[1], 0.9 * 0.1)
    assert_allclose(deviations(0 * STEP, ALL_SEEING, 2.0, lower=-1)[1], 0.9 * 0.6)
    assert deviations(STEP, BLIND, 2.0, -0.5, 2.5)[0].max() == pytest.approx(3 / np.sqrt(12))


def test_the_fields_near_boundaries_are_the_finer_ones():
    lags = X - 100
    for field, lengths in zip(
        fields(STEP, BLIND), [(6, 12.9, 27.8, 60), (16, 40, 100)], strict=True
    ):
        row = field.region.filter(np.eye(200)[:, 100:101], field.spectrum)[:, 0]
        windows = [ndimage.gaussian_filter1d(1.0 * (lags == 0), n, truncate=8) for n in lengths]
        variances = [(200 / (n * np.sqrt(2 * np.pi)) + 0.5) / 200 for n in lengths]
        assert_allclose(row, np.mean(np.transpose(windows) / variances, axis=1), atol=0.01)


def test_the_mean_of_the_surroundings_leaves_out_cells_that_are_not_there():
    centers = TensorMesh([12, 12]).cell_centers
    centers = centers[centers[:, 1] < centers[:, 0]]
    region = Region(np.arange(len(centers)), centers, 0.0)
    assert_allclose(region.around(np.full(len(centers), 3.0)), 3)


def test_the_doubt_falls_with_the_diagonal_of_the_resolution_matrix():
    rows, n = 0.01 * np.exp(-(((X[:100:10, None] - X) / 15) ** 2)), line().neighbours
    resolution = np.linalg.solve(rows.T @ rows + np.eye(200) / (3**2 * n), rows.T @ rows)
    unseen = np.exp(-n * line().around(resolution.diagonal()))
    assert_allclose(deviations(0 * STEP, rows, 3.0)[1], 3 * np.hypot(0.45, 1.1 * unseen))
