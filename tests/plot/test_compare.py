import numpy as np
import pytest

import jaxgames as jg
from tests.plot.datasets import momentum_sweep, table
from tests.plot.reading import labels, meshes, title


def shown(mesh):
    return mesh.get_array().filled(np.nan).T


def test_the_difference_is_shown_where_both_converge():
    predicted = table([[0.5, 0.9, 1.2], [0.99, 2.0, np.nan]])
    measured = table([[0.501, 0.898, 0.7], [1.3, 2.5, np.nan]], "rate").transpose()
    figure = jg.plot.predicted_and_measured(predicted, measured)
    left, middle, right = figure.axes[:3]
    assert meshes(left)[1].norm is meshes(middle)[1].norm
    _, clashes, gap = meshes(right)
    nan = np.nan
    np.testing.assert_allclose(shown(gap), [[0.001, -0.002, nan], [nan, nan, nan]])
    np.testing.assert_array_equal(shown(clashes), [[nan, nan, 1], [1, nan, nan]])
    assert title(right).endswith("1.5e-03")
    assert "only one converges" in labels(figure)


def test_one_axis_and_further_dimensions_compare_too():
    ds = momentum_sweep(momentum=-0.5).expand_dims(alternating=[False, True])
    figure = jg.plot.predicted_and_measured(ds, ds)
    assert len(figure.axes) == 6
    assert title(figure.axes[4]).startswith("measured, alternating = True")
    assert np.nanmax(abs(figure.axes[5].lines[0].get_ydata())) == 0


def test_the_winner_is_decided_per_evaluation():
    cheap = table([[0.8, 0.9, 0.5], [1.1, 1.1, np.nan]])
    dear = table([[0.7, 0.7, 0.25], [0.99, 1.0, np.nan]])
    sweeps = {
        "cheap": cheap.assign_attrs(evaluations_per_step=1),
        "dear": dear.assign_coords(evaluations_per_step=("a", [2, 2])),
    }
    figure = jg.plot.winners(sweeps)
    nobody = [np.nan, np.nan]
    np.testing.assert_array_equal(
        shown(meshes(figure.axes[0])[1]), [[0, 1, 2], [1, *nobody]]
    )
    assert labels(figure) == [
        "cheap (25%)",
        "dear (50%)",
        "tie (25%)",
        "none converges",
        "no value",
    ]
    ax = jg.plot.winners(sweeps, per_evaluation=False).axes[0]
    np.testing.assert_array_equal(shown(meshes(ax)[1]), [[1, 1, 1], [1, *nobody]])


def test_the_heading_names_only_shared_parameters():
    figure = jg.plot.winners({"a": momentum_sweep(mu=1.0), "b": momentum_sweep(mu=2.0)})
    assert figure.get_suptitle() == "Fastest per evaluation  ·  L = 10"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (momentum_sweep(mu=[1.0, 2.0]), "has the dimensions"),
        (momentum_sweep(momentum=np.linspace(-1, 1, 20)), "different values of mom"),
    ],
)
def test_sweeps_over_other_cells_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        jg.plot.predicted_and_measured(momentum_sweep(), other)
    with pytest.raises(ValueError, match=message):
        jg.plot.winners({"a": momentum_sweep(), "b": other})


def test_winners_needs_several_labelled_sweeps():
    with pytest.raises(TypeError, match="must be a dict"):
        jg.plot.winners([momentum_sweep(), momentum_sweep()])
    with pytest.raises(ValueError, match="2 to 8 datasets"):
        jg.plot.winners(momentum_sweep())
