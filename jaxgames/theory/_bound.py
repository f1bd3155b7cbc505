"""The form in which a guarantee of linear convergence is returned."""

from typing import Any

import equinox as eqx

from .._checks import Scalar, as_array
from .._printing import Printable
from ._inputs import alike, namespace, positive, ratio, require


class Bound(Printable):
    """A guarantee: `quantity(t) ≤ constant * rate**t * quantity(0)` for every `t`.

    Attributes:
        rate: The factor for each unit of `t`. It bounds a norm, not its square, so
            it compares directly with a spectral radius.
        constant: The allowance for a transient.
        quantity: `"distance"` to the solution, or the `"residual"` `‖F‖`.
        per: What `t` counts: a `"step"`, or a `"cycle"` of restarted Anderson mixing,
            which takes `memory + 1` steps.

    Examples:
        >>> bound = jg.theory.Bound(0.5, 2.0, "distance")
        >>> bound(np.arange(3)).tolist(), float(bound.count(0.01))
        ([2.0, 1.0, 0.5], 8.0)
    """

    rate: Scalar
    constant: Scalar
    quantity: str = eqx.field(static=True)
    per: str = eqx.field(default="step", static=True)

    def __call__(self, t: Any) -> Any:
        """The largest possible `quantity(t) / quantity(0)`; `t` may be an array."""
        rate, constant, t = alike(self.rate, self.constant, counts("t", t, minimum=0))
        return constant * rate**t

    def count(self, reduction: Scalar) -> Scalar:
        """The least `t` at which the bound is at most `reduction`; infinity if none."""
        reduction = positive("reduction", as_array("reduction", reduction))
        rate, constant, reduction = alike(self.rate, self.constant, reduction)
        xp = namespace(rate)
        speed = -xp.log(xp.maximum(rate, xp.finfo(rate.dtype).tiny))
        t = ratio(xp.log(constant) - xp.log(reduction), xp.maximum(speed, 0), xp.inf)
        return xp.where(constant <= reduction, 0, xp.ceil(t))[()]


def counts(name: str, value: Any, *, minimum: int) -> Any:
    """A number of steps, or an array of them."""
    array = as_array(name, value)
    return require(
        array >= minimum,
        array,
        lambda: f"{name} must be at least {minimum}, got {value}.",
    )
