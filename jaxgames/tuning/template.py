"""A method with its real hyperparameters left open."""

import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, cast

import equinox as eqx
import jax
import numpy as np

from .._checks import suggestion
from ..methods.method import Method, checked_method

_STRUCTURAL = ("int", "bool", "str", "Method")


def _key(tree: Any) -> Any:
    """A hashable value that is equal for equal trees, arrays included."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(
        (x.shape, x.dtype, x.tobytes()) if eqx.is_array(x) else (type(x), x)
        for x in leaves
    )


class _ByValue:
    """Compares by content, so that what is compiled for one serves all its equals."""

    @functools.cached_property
    def _identity(self) -> Any:
        return _key([getattr(self, name) for name in self.__match_args__])

    __match_args__: ClassVar[tuple[str, ...]]

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByValue) and self._identity == other._identity


@dataclasses.dataclass(frozen=True, eq=False)
class Template(_ByValue):
    """Builds a method from one value for each of `names`."""

    build: Callable[..., Method]
    names: tuple[str, ...]
    others: dict[str, Any]

    def __call__(self, values: Sequence[Any]) -> Method:
        named = dict(zip(self.names, values, strict=True))
        return checked_method(self.build(**named, **self.others))


@dataclasses.dataclass(frozen=True, eq=False)
class Hyperparameters(_ByValue):
    """A template, and what is known of its values: NaN where nothing is."""

    template: Template
    fixed: np.ndarray
    defaults: np.ndarray

    @functools.cached_property
    def example(self) -> Method:
        """A method of the template's structure, with the fixed values checked."""
        errors = []
        for guess in (1.0, 1e-12, 1e12):
            try:
                return self.template(np.nan_to_num(self.fixed, nan=guess).tolist())
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def accepts(self, index: int, value: float) -> bool:
        """Whether the method's constructor takes a value, beside ordinary others."""
        values = np.where(np.isnan(self.fixed), 0.5, self.fixed)
        values[index] = value
        try:
            self.template(values.tolist())
        except ValueError:
            return False
        return True


def _number(value: Any) -> float:
    """The value of a real scalar; NaN for anything else."""
    if eqx.is_array(value) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_real else np.nan


def _is_real(parameter: inspect.Parameter, static: set[str], given: Any) -> bool:
    annotation = getattr(parameter.annotation, "__name__", parameter.annotation)
    if parameter.name in static or annotation in _STRUCTURAL:
        return False
    if isinstance(given, bool | str):
        return False
    # With no annotation, a whole number may well set the structure.
    return parameter.annotation is not parameter.empty or not isinstance(given, int)


def hyperparameters(method: Any, fixed: Mapping[str, Any]) -> Hyperparameters:
    """Sort the arguments of a class, function or instance into real ones and others."""
    if isinstance(method, Method):
        fields = (f.name for f in dataclasses.fields(method) if f.init)
        held = {name: getattr(method, name) for name in fields}
        kept = {name: x for name, x in held.items() if not _is_float(x)}
        return hyperparameters(type(method), kept | dict(fixed))
    if isinstance(method, functools.partial) and not method.args:
        return hyperparameters(method.func, method.keywords | dict(fixed))
    if not callable(method):
        raise TypeError(
            "method must be a class such as jaxgames.Momentum, or a function that "
            f"builds a method; got {method!r}."
        )
    label = getattr(method, "__name__", "The method")
    parameters = {
        name: parameter
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
    for name, value in fixed.items():
        if name not in parameters:
            raise TypeError(
                f"{label} takes no {name!r}. {suggestion(name, parameters)}"
            )
        if isinstance(value, float) and not np.isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}.")
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    static = {field.name for field in fields if field.metadata.get("static")}
    if wrapped := [field.name for field in fields if field.type is Method]:
        raise TypeError(
            f"{label} holds another method, as {wrapped[0]!r}, so tune needs a "
            "function that builds it. If it has no spectral radius, as Anderson has "
            "none, measure its rate with trajectory or sweep_trajectories."
        )
    bound = method.keywords if isinstance(method, functools.partial) else {}

    names = []
    for name, parameter in parameters.items():
        given = fixed.get(name, parameter.default)
        if name in bound and name not in fixed:
            continue
        if _is_real(parameter, static, given):
            if name not in fixed or not np.isnan(_number(given)):
                names.append(name)
        elif given is parameter.empty:
            raise TypeError(
                f"{label} needs {name!r}, which is not a real number and so cannot "
                f"be tuned. Pass {name}=... to hold it fixed."
            )
    if not names:
        raise TypeError(f"{label} has no real argument to tune. Use spectral_radius.")
    # A function may read values that change between calls, so it is never cached.
    build = cast(Callable[..., Method], method)
    build = build if inspect.isclass(method) else functools.partial(build)
    others = {name: value for name, value in fixed.items() if name not in names}
    known = Hyperparameters(
        Template(build, tuple(names), others),
        np.array([_number(fixed.get(name)) for name in names]),
        np.array([_number(parameters[name].default) for name in names]),
    )
    return _first_equal(known)


@functools.lru_cache(maxsize=256)
def _first_equal(known: Hyperparameters) -> Hyperparameters:
    """An earlier equal, if there is one, which has its example built already."""
    return known


def _is_float(value: Any) -> bool:
    return isinstance(value, float) or (eqx.is_inexact_array(value) and value.ndim == 0)
