import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

from jaxgames.grids.axes import Grid


@pytest.mark.parametrize(
    "make",
    [list, tuple, iter, np.array, jnp.array, xr.DataArray, lambda x: range(1, 4)],
)
def test_any_sequence_is_an_axis(make):
    grid = Grid({"b": make([1, 2, 3]), "fixed": jnp.array(0.5), "a": [0.5, 1]})
    assert (grid.dims, grid.shape) == (("b", "a"), (3, 2))
    cell = grid.at((2, 1))
    assert cell == {"b": 3, "fixed": 0.5, "a": 1.0}
    assert [type(cell[name]) for name in ("b", "fixed", "a")] == [int, float, float]


def test_other_objects_keep_their_value_and_are_labelled_by_text():
    grid = Grid({"x": [None, (0.1, 0.2), True, "a"], "name": "text"})
    assert [grid.at([i])["x"] for i in range(4)] == [None, (0.1, 0.2), True, "a"]
    ds = grid.dataset({"value": np.arange(4)}, {})
    assert list(ds["x"].values) == ["None", "(0.1, 0.2)", "True", "a"]
    assert ds["name"].item() == "text"


def test_an_axis_is_a_copy():
    values = np.array([1.0, 2.0])
    grid = Grid({"x": values})
    values[0] = 5
    assert grid.at([0]) == {"x": 1.0}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "x is empty"),
        (range(0), "x is empty"),
        ([0.1, np.nan], "x must be finite, got nan at position 1"),
        (np.array([np.inf]), "x must be finite"),
        ([None, np.inf], "x must be finite"),
        (np.ones((2, 2)), "more than one dimension"),
        ([np.ones(2), np.ones(2)], "more than one dimension"),
        (range(10**12), "1,000,000,000,000 values"),
    ],
)
def test_bad_axes(values, message):
    with pytest.raises(ValueError, match=message):
        Grid({"x": values})


def test_traced_values_and_keys_are_refused():
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.eval_shape(lambda x: Grid({"x": [0.1, x]}), 1.0)
    with pytest.raises(TypeError, match="seed=range"):
        Grid({"key": jax.random.key(0)})
