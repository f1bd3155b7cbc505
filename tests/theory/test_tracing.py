"""Every closed form gives the same numbers by NumPy and under `jit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg
from jaxgames import theory
from jaxgames.regions import (
    Bilinear,
    ConvexConcave,
    Cross,
    Disc,
    Ellipse,
    Interval,
    StronglyMonotone,
)

# Each takes `0 < a < 4`, and breaks an assumption at `a = -1`.
CALLS = {
    "accelerated_consensus": lambda a: (Bilinear(a, 4),),
    "accelerated_extragradient": lambda a: (Bilinear(a, 4),),
    "alternating_anderson_bound": lambda a: (Bilinear(a, 4), 0.2, 6),
    "alternating_momentum_bound": lambda a: (ConvexConcave(a, 4),),
    "alternating_momentum_gradient_bound": lambda a: (ConvexConcave(a, 4), 10),
    "anderson_bilinear_bound": lambda a: (Bilinear(a, 4), 1),
    "anderson_monotone_bound": lambda a: (StronglyMonotone(a, 4), 5),
    "consensus_bound": lambda a: (StronglyMonotone(a, 4),),
    "extragradient_bound": lambda a: (StronglyMonotone(1, 4), a / 64),
    "extragradient_rate_bound": lambda a: (Cross(1, 4, 2), a / 64),
    "gda_rate_bounds": lambda a: (Ellipse(a + 1, 1, 3),),
    "link_function": lambda a: (jg.Extragradient(0.1, 0.2, a / 4), 1 + 2j),
    "memoryless_rate_bound": lambda a: (Interval(a, 400), 3),
    "momentum_ellipse": lambda a: (0.1, 0.5, a),
    "optimal_bilinear": lambda a: (Bilinear(a, 4),),
    "optimal_chebyshev": lambda a: (Disc(a + 1, 1),),
    "optimal_extragradient": lambda a: (Cross(a, 4, 2),),
    "optimal_momentum": lambda a: (Ellipse(a + 1, 1, 3),),
    "optimal_rate": lambda a: (StronglyMonotone(a, 4),),
    "optimistic_bound": lambda a: (ConvexConcave(a, 4),),
    "proximal_point_bound": lambda a: (Bilinear(1, 4), a),
    "robust_region": lambda a: (jg.Extragradient(0.1, 0.2, a / 4),),
    "safe_alternating_momentum": lambda a: (ConvexConcave(a, 4),),
    "safe_consensus": lambda a: (StronglyMonotone(a, 4),),
    "safe_gda": lambda a: (Disc(a + 1, 1),),
    "sandwich_polygons": lambda a: (StronglyMonotone(a, 4),),
    "sandwich_rates": lambda a: (StronglyMonotone(a, 4),),
    "thin_ellipse_rate": lambda a: (Interval(1, 400), a),
}


def everything(a):
    return {name: getattr(theory, name)(*call(a)) for name, call in CALLS.items()}


def test_no_closed_form_is_left_out():
    others = {
        "Bound",
        "ResidualPolynomial",
        "extragradient_mode",
        "residual_polynomial",
    }
    assert set(theory.__all__) == set(CALLS) | others


@pytest.mark.parametrize(
    ("x64", "dtype", "tolerance"),
    [
        (False, "float32", 1e-5),
        pytest.param(True, "float32", 1e-5, marks=pytest.mark.slow),
        pytest.param(True, "float64", 1e-13, marks=pytest.mark.slow),
    ],
)
def test_traced_results_agree_and_an_invalid_cell_is_nan(x64, dtype, tolerance):
    with jax.enable_x64(x64):
        expected = everything(1.5)
        traced = jax.jit(jax.vmap(everything))(jnp.array([1.5, -1.0], dtype))
    for name in CALLS:
        found, wanted = (jax.tree.leaves(x[name]) for x in (traced, expected))
        for leaf, value in zip(found, wanted, strict=True):
            assert leaf.real.dtype == dtype, name
            assert value.real.dtype == np.float64, name
            np.testing.assert_allclose(leaf[0], value, rtol=tolerance, err_msg=name)
        assert np.isnan(found[0][1]).all(), name
