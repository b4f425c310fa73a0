"""What a reader must be able to see in the figure of a result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import discretize
import matplotlib.pyplot as plt
import numpy as np
import pytest

import gmeasures as gm
from gmeasures.plotting import plain_ticks, plot_convergence, plot_model

PADDED = [(10, 6, -2), (10, 10), (10, 6, 2)]


@pytest.fixture(autouse=True)
def close_figures() -> Iterator[None]:
    yield
    plt.close("all")


@pytest.fixture
def result() -> gm.Result:
    return gm.Result.load(Path(__file__).parent / "stored" / "result_1.npz")


@pytest.mark.parametrize("tree", [False, True])
def test_padding_is_shown_only_where_the_model_changes(tree: bool) -> None:
    mesh = discretize.TensorMesh([PADDED, PADDED[:2]], "CN")
    if tree:
        mesh = discretize.TreeMesh([[(10, 256)]] * 2, "CN", diagonal_balance=True)
        mesh.refine_box([-50, -100], [50, 0], -1)
    x, z = mesh.cell_centers.T
    layer = 1.0 * (z > -30)
    ax = plot_model(mesh, layer)
    assert 100 <= np.ptp(ax.get_xlim()) < 500 and 100 <= np.ptp(ax.get_ylim()) < 200
    ax = plot_model(mesh, layer + (x > 650))
    assert ax.get_xlim()[0] > -250 and ax.get_xlim()[1] > 650


def test_a_cut_is_named_in_map_coordinates() -> None:
    mesh = discretize.TensorMesh([[(10, 4)]] * 3, [500_000, 7_000_000, -40])
    assert plot_model(mesh, 1.0 * np.isin(np.arange(64), [9, 13])).get_title() == "y = 7000025 m"


def test_nothing_hides_the_convergence() -> None:
    chi2 = np.array([1.14, 1.13, 1.03])
    ax = plot_convergence({"beta": 10 * chi2, "chi2": chi2, "chi2_inliers": chi2})
    ax.figure.draw_without_rendering()
    assert ax.figure.axes[1].get_legend().get_window_extent().y0 >= ax.bbox.y1 - 1
    assert ax.get_ylim()[1] > 1.05 * chi2.max()


def test_a_beta_that_hardly_moves_is_drawn_level_and_gets_short_labels() -> None:
    chi2, beta = np.ones(2), np.array([8.25e-13, 7.95e-13])
    figure = plot_convergence({"beta": beta, "chi2": chi2, "chi2_inliers": chi2}).figure
    low, high = figure.axes[1].get_ylim()
    assert low < beta.min() / 1.5 and high > 1.5 * beta.max()


@pytest.mark.parametrize(
    "limits, label",
    [((8, 300), "100"), ((101, 104), "102"), ((1e-9, 1e-6), "10⁻⁷"), ((1e6, 5e6), "1.5×10⁶")],
)
@pytest.mark.parametrize("height", [1.7, 5])
def test_a_logarithmic_axis_has_a_few_plain_numbers(limits, label, height) -> None:
    ax = plt.subplots(figsize=(4, height))[1]
    ax.set(yscale="log", ylim=limits)
    plain_ticks(ax.yaxis)
    ticks = zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    labels = [text.get_text() for value, text in ticks if limits[0] <= value <= limits[1]]
    assert label in labels and 2 <= len(set(labels)) == len(labels) <= 2 + 4 * height


def test_a_dummy_value_does_not_choose_the_scale(result: gm.Result) -> None:
    decay, first = np.geomspace(1, 1e-6, result.observed.size), np.arange(result.observed.size) == 0
    changes = {"observed": np.where(first, -9999, decay), "data_set": np.where(first, -1, 0)}
    assert replace(result, predicted=decay, **changes).plot().axes[1].get_yscale() == "log"


def test_axes_are_not_taken_for_a_label(result: gm.Result) -> None:
    with pytest.raises(TypeError, match="label must be text"):
        result.plot(plt.gca())
