"""What a `Linearization` knows about its matrix and its points."""

import pickle

import jax
import numpy as np

import jaxgames as jg
from jaxgames.spectral import zero_point


def shapes(local):
    return jax.tree.map(lambda x: list(x.shape), zero_point(local))


def test_it_remembers_the_shapes_of_its_point():
    game = jg.minimax(lambda x, y: x["w"].sum() * y + x["b"] @ x["b"])
    local = jg.linearize(game, ({"w": np.zeros((2, 3)), "b": np.zeros(2)}, 0.0))
    expected = ({"w": [2, 3], "b": [2]}, [])
    assert shapes(local) == expected
    assert shapes(jax.jit(lambda x: x)(local)) == expected
    assert shapes(pickle.loads(pickle.dumps(local))) == expected
    assert shapes(jg.Linearization(np.eye(3), (1, 2))) == ([1], [2])
    assert shapes(jg.Linearization(np.eye(3))) == ([3],)


def test_a_pickle_with_the_first_release_s_fields_loads():
    local = jg.Linearization([[1.0, 2], [-2, 1]], (1, 1))
    for name in vars(local).keys() - {
        *("matrix", "players", "eigenvalues", "_modes", "_kernel")
    }:
        del vars(local)[name]
    loaded = pickle.loads(pickle.dumps(local))
    assert shapes(loaded) == ([1], [1])
    np.testing.assert_allclose(jg.spectral_radius(jg.GDA(0.2), loaded), 0.8**0.5)
