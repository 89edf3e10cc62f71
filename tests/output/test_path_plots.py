"""What a path's figure shows."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import glmcore

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(60, 14))
Y = 3 * X[:, 5] + RANDOM.normal(size=60)


def drawn(axes, mark):
    return [artist for artist in axes.get_children() if artist.get_gid() == mark]


def test_it_shows_the_coefficients_the_curve_and_the_chosen_alphas():
    names = ["$a^", *map(str, range(13))]
    path = glmcore.fit_path(pd.DataFrame(X, columns=names), Y, alphas=20, l1_ratio=1, cv=3, seed=0)
    figure = path.plot()
    figure.savefig(io.BytesIO())
    above, below = figure.axes
    assert_array_equal(drawn(above, "path")[0].get_xydata().T, [path.alphas, path.coef[:, 6]])
    assert len(drawn(above, "path")) + len(drawn(above, "crowd")[0].get_segments()) == 14
    assert_allclose(drawn(below, "held out")[0].get_ydata(), path.cv_deviance)
    assert [drawn(below, rule)[0].get_xdata()[0] for rule in ("min", "1se")] == [
        path.alpha_min,
        path.alpha_1se,
    ]
    labels = drawn(above, "name")
    heights = [label.get_position()[1] for label in labels]
    assert labels[-1].get_text() == "4" and np.diff(heights).min() > 0.05 and 0 < heights[0] < heights[-1] < 1


def test_thousands_of_coefficients_are_thinned():
    figure = glmcore.fit_path(RANDOM.normal(size=(10, 7_000)), Y[:10], alphas=3).plot()
    assert 2_000 < len(drawn(figure.axes[0], "crowd")[0].get_segments()) < 3_000
    assert "One in 3" in figure.get_supxlabel()


@pytest.mark.parametrize(("alphas", "count"), [([1e3], 0), ([1e-3], 10)])
def test_one_alpha_can_be_drawn_in_a_given_figure(alphas, count):
    path, figure = glmcore.fit_path(X, Y, alphas=alphas, l1_ratio=1), Figure()
    assert path.plot(figure=figure) is figure
    figure.savefig(io.BytesIO())
    assert len(drawn(figure.axes[0], "path")) == count
    with pytest.raises(glmcore.InputError, match="figure"):
        path.plot(figure=figure.axes[0])
