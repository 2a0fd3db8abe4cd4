import io

import numpy as np
import pytest

from dtvct import plots


def test_panels_share_a_window_and_show_titles_as_plain_text():
    images = {"truth": np.eye(4), r"$\nonsense{$": 5 * np.eye(4), "third": np.zeros((4, 4))}
    for window, expected in [(None, (0, 1)), ((0.2, 0.4), (0.2, 0.4))]:
        figure = plots.panels(images, window=window, columns=2)
        figure.savefig(io.BytesIO(), format="png", dpi=20)
        shown = [axes for axes in figure.axes if axes.images]
        assert [axes.get_title() for axes in shown] == list(images)
        assert {axes.images[0].get_clim() for axes in shown} == {expected}


def test_a_panel_in_its_own_window_says_so():
    figure = plots.panels({"a": np.eye(2), "b": 5 * np.eye(2)}, own_window=["b"])
    assert [axes.images[0].get_clim() for axes in figure.axes[:2]] == [(0, 1), (0, 5)]
    assert figure.axes[1].texts[0].get_text() == "own window: 0 to 5"


@pytest.mark.parametrize(
    ("images", "options", "name"),
    [
        ({}, {}, "images"),
        ({"a": np.eye(2)}, {"own_window": ["b"]}, "own_window"),
        ({"a": np.ones(3)}, {}, "2D"),
        ({"a": np.eye(2)}, {"window": (1, 0)}, "window"),
        ({"a": np.eye(2)}, {"columns": 0}, "columns"),
    ],
)
def test_bad_arguments_are_named(images, options, name):
    with pytest.raises(ValueError, match=name):
        plots.panels(images, **options)


def test_history_draws_magnitudes_on_logarithmic_axes():
    columns = {"iteration": [1, 10, 100], "cPD": [-1.0, 0.0, 0.01], "Dg": [0, 0, 0]}
    figure = plots.history({"single": columns, r"_$\bad{$": {"iteration": [1], "cPD": [2]}})
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    gap, misfit = figure.axes
    np.testing.assert_array_equal(gap.lines[0].get_ydata(), [1, np.nan, 0.01])
    assert (gap.get_xscale(), gap.get_yscale(), len(gap.lines)) == ("log", "log", 2)
    assert misfit.texts[0].get_text() == "zero or unknown"


IMAGE = np.arange(12.0).reshape(3, 4)


def test_zooms_enlarge_the_outlined_region():
    figure = plots.zooms({"a": IMAGE}, np.s_[1:, 1:3])
    np.testing.assert_array_equal(figure.axes[1].images[0].get_array(), IMAGE[1:, 1:3])
    assert figure.axes[0].patches[0].get_bbox().bounds == (0.5, 0.5, 2, 2)


def test_differences_are_signed_in_a_symmetric_window():
    shown = plots.differences({"a": IMAGE}, 2 * IMAGE).axes[0].images[0]
    np.testing.assert_array_equal(shown.get_array(), -IMAGE)
    assert shown.get_clim() == (-11, 11)


def test_profiles_follow_a_row_and_a_column():
    along, down = plots.profiles({"a": IMAGE}, row=0, column=3).axes
    assert list(along.lines[0].get_ydata()) == [0, 1, 2, 3]
    assert list(down.lines[0].get_ydata()) == [3, 7, 11]


def test_curves_give_each_column_a_graph():
    figure = plots.curves({"a": {"arc": [1, 2], "e": [3, 4], "c": [5, 6]}}, x="arc", log=["e"])
    assert [(a.get_ylabel(), a.get_yscale()) for a in figure.axes] == [
        ("e", "log"),
        ("c", "linear"),
    ]
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[1, 5], [2, 6]]


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: plots.history({"a": {}}), "results_or_histories"),
        (lambda: plots.zooms({"a": IMAGE}, np.s_[5:, :]), "region"),
        (lambda: plots.differences({"a": IMAGE}, IMAGE.T), "reference"),
        (lambda: plots.profiles({"a": IMAGE}, row=3), "row"),
        (lambda: plots.profiles({"a": IMAGE, "b": IMAGE.T}), "one shape"),
        (lambda: plots.curves({"a": {"x": [1], "y": [1, 2]}}, x="x"), "one value"),
    ],
)
def test_bad_arguments_of_the_other_figures_are_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()
