"""The base class of regions."""

import abc
import functools
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from .._checks import Scalar, is_traced
from .._printing import Printable
from ._arcs import Arc, stack

Kind = TypeVar("Kind", bound="Region")


class Region(Printable):
    """A set of eigenvalues or a class of games.

    Concrete parameters that mean nothing, such as `mu > L`, raise `ValueError`.
    Traced ones give a NaN spectral radius.
    """

    def __check_init__(self) -> None:
        if is_traced(self):
            return
        for rule, holds in jax.tree.map(np.asarray, self)._rules().items():
            if not np.all(holds):
                raise ValueError(f"{self!r} is not a region: it needs {rule}.")

    def _rules(self) -> dict[str, Any]:
        """What the parameters must satisfy, by description."""
        return {}

    @abc.abstractmethod
    def _arcs(self) -> list[Arc]:
        """The boundary of the eigenvalues, up to mirroring in the real axis."""

    @abc.abstractmethod
    def _inflated(self, margin: Any) -> Self:
        """A region of this kind that holds this one with a relative margin."""

    def boundary(self, samples: int = 128) -> Complex[Array, "pieces samples"]:
        """Points along each piece of the eigenvalues' boundary and its mirror image."""
        dtype = jnp.result_type(float)
        t = jnp.linspace(0, 1, samples, dtype=dtype)
        x, y = jax.vmap(lambda arc: arc.at(t))(stack(self._arcs(), dtype))
        return jnp.concatenate([jax.lax.complex(x, y), jax.lax.complex(x, -y)])


def ordered(region: Region, low: str, high: str) -> dict[str, Any]:
    """The rules `0 <= low <= high` and `high > 0` on two parameters of a region."""
    a, b = getattr(region, low), getattr(region, high)
    return {f"{low} >= 0": a >= 0, f"{high} > 0": b > 0, f"{low} <= {high}": a <= b}


def rules_of(region: Region) -> dict[str, Any]:
    """Whether the parameters satisfy each of the region's rules, by description."""
    return region._rules()


def is_valid(region: Region) -> Bool[Array, ""]:
    """Whether the parameters, which may be traced, satisfy all the rules."""
    return functools.reduce(
        jnp.logical_and, region._rules().values(), jnp.asarray(True)
    )


def arcs_of(region: Region) -> list[Arc]:
    """The boundary of the eigenvalues, up to mirroring in the real axis."""
    return region._arcs()


def inflated(region: Kind, margin: Scalar) -> Kind:
    """A region of the same kind that holds this one with a relative margin."""
    return region._inflated(margin)
