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
