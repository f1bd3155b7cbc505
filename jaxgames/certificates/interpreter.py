"""Running a jaxpr on NumPy arrays of exact symbols.

Whatever is not listed here gives `Opaque` results, so a step is never taken for linear
on the strength of a few samples.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from .rationals import rational
from .symbols import AtLeast, Opaque, Symbol, unknown

Rules: TypeAlias = dict[str, Callable[..., Sequence[np.ndarray]]]

_ARITHMETIC = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "copy": lambda x: x,
    "stop_gradient": lambda x: x,
}
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in _COMPARISONS},
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log1p", "expm1")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tanh", "floor", "ceil")},
    "abs": abs,
    "div": lambda x, y: int(x / y),
    "rem": lambda x, y: x - y * int(x / y),
    "sign": lambda x: (x > 0) - (x < 0),
    "is_finite": lambda x: True,
    "max": max,
    "min": min,
    "pow": math.pow,
    "square": lambda x: x * x,
}
_ON_BOOLEANS: dict[str, Callable[..., Any]] = {
    "and": min,
    "or": max,
    "not": operator.not_,
}
# Operations that only move elements, and which of their operands hold the elements.
_MOVES = {
    **dict.fromkeys(("concatenate", "stack", "pad"), slice(None)),
    **dict.fromkeys(("slice", "dynamic_slice", "gather", "split", "unstack"), slice(1)),
    **dict.fromkeys(("reshape", "squeeze", "transpose", "rev", "tile"), slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}
_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call")


def _each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def exact(value: Any) -> np.ndarray:
    """A concrete array as an array of fractions."""
    if jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        return np.full(value.shape, Opaque("draws random numbers"))
    array = np.asarray(value)
    if np.iscomplexobj(array) or not np.isfinite(array).all():
        return np.full(array.shape, Opaque("has a complex or infinite coefficient"))
    return np.array([rational(x) for x in array.flat], object).reshape(array.shape)


def _on_counter(name: str, *operands: Any) -> Any:
    """A comparison or minimum that comes out the same for all a counter's values."""
    counters = [x.bound for x in operands if isinstance(x, AtLeast)]
    numbers = [x for x in operands if not isinstance(x, Symbol)]
    if name in (*_COMPARISONS, "min") and len(counters) == len(numbers) == 1:
        values = [counters[0], max(counters[0], *numbers), max(counters + numbers) + 1]
        results = {
            _ON_NUMBERS[name](*(v if isinstance(x, AtLeast) else x for x in operands))
            for v in values
        }
        if len(results) == 1:
            return Fraction(results.pop())
    return unknown(f"is not linear: it applies `{name}` to a vector", *operands)


def _element(name: str, kind: str, params: dict[str, Any], *operands: Any) -> Any:
    """One element of an elementwise operation whose dtype is of the given kind."""
    first, last = operands[0], operands[-1]
    if name == "select_n" and not isinstance(first, Symbol):
        return operands[1 + int(first)]
    if name == "convert_element_type":
        if kind == "f" or (kind == "i" and params["from_integer"]):
            return first
        if not isinstance(first, Symbol):
            return Fraction(first != 0 if kind == "b" else int(first))
    if name == "div" and kind == "f" and not isinstance(last, Symbol):
        return first * (1 / last) if last else Opaque("divides by zero")
    if any(isinstance(x, Symbol) for x in operands):
        return _on_counter(name, *operands)
    try:
        if name == "integer_pow":
            return first ** params["y"]
        result = (_ON_NUMBERS | (_ON_BOOLEANS if kind == "b" else {}))[name](*operands)
        return rational(result) if isinstance(result, float) else Fraction(result)
    except (ArithmeticError, ValueError, KeyError):
        return Opaque(f"has a coefficient from `{name}` that is not a real number")


def _moved(equation: Any, operands: list[np.ndarray]) -> list[np.ndarray] | None:
    """Follow the elements through an operation by running it on their positions."""
    holders = range(len(operands))[_MOVES[equation.primitive.name]]
    elements, arguments = [], []
    for i, (operand, variable) in enumerate(
        zip(operands, equation.invars, strict=True)
    ):
        if i in holders and variable.aval.dtype.itemsize >= 4:
            positions = len(elements) + np.arange(operand.size)
            arguments.append(positions.reshape(operand.shape))
            elements.extend(operand.flat)
        elif i in holders or any(isinstance(x, Symbol) for x in operand.flat):
            return None
        else:
            arguments.append(operand)
        arguments[-1] = arguments[-1].astype(variable.aval.dtype)
    if equation.params.get("fill_value") is not None:
        return None
    with jax.enable_x64(True):
        results = equation.primitive.bind(*arguments, **equation.params)
    results = [np.asarray(result) for result in jax.tree.leaves(results)]
    if not all(np.isin(result, range(len(elements))).all() for result in results):
        return None
    return [_each(elements.__getitem__, result.astype(int)) for result in results]


def _apply(equation: Any, operands: list[np.ndarray], rules: Rules) -> Any:
    """The results of one equation, or `None` if they cannot be followed."""
    name, params = equation.primitive.name, equation.params
    if name in rules:
        return rules[name](*operands)
    if name == "optimization_barrier":
        return operands
    if name in _CALLS:
        return run(params.get("jaxpr") or params["call_jaxpr"], operands, rules)
    if name == "cond" and not isinstance(operands[0].item(), Symbol):
        return run(params["branches"][int(operands[0].item())], operands[1:], rules)
    dtypes = [variable.aval.dtype for variable in equation.outvars]
    if not dtypes or not all(isinstance(d, np.dtype) and d.kind != "c" for d in dtypes):
        return None
    if name in _ARITHMETIC:
        return [_each(_ARITHMETIC[name], *operands)]
    if name == "broadcast_in_dim":
        kept, shape = params["broadcast_dimensions"], params["shape"]
        new = [axis for axis in range(len(shape)) if axis not in kept]
        return [np.broadcast_to(np.expand_dims(operands[0], new), shape)]
    if name == "iota":
        return [exact(np.indices(params["shape"])[params["dimension"]])]
    if name == "reduce_sum":
        zero: Any = Fraction(0)
        return [np.sum(operands[0], axis=tuple(params["axes"]), initial=zero)]
    if name == "dot_general" and not params["dimension_numbers"][1][0]:
        return [np.tensordot(operands[0], operands[1], params["dimension_numbers"][0])]
    if name in _MOVES:
        return _moved(equation, operands)
    others = ("select_n", "convert_element_type", "integer_pow")
    if name in (*_ON_NUMBERS, *_ON_BOOLEANS, *others):
        source = equation.invars[0].aval.dtype
        params = {**params, "from_integer": jnp.issubdtype(source, jnp.integer)}
        kind = dtypes[0].kind
        return [_each(lambda *xs: _element(name, kind, params, *xs), *operands)]
    return None


def run(closed: Any, arguments: Sequence[np.ndarray], rules: Rules) -> list[np.ndarray]:
    """The outputs of a closed jaxpr. `rules` defines further primitives."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.constvars, map(exact, closed.consts), strict=True))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Any) -> np.ndarray:
        return (
            exact(variable.val) if isinstance(variable, Literal) else values[variable]
        )

    for equation in jaxpr.eqns:
        operands = [read(variable) for variable in equation.invars]
        results = _apply(equation, operands, rules)
        if results is None:
            elements = (x for operand in operands for x in operand.flat)
            name = equation.primitive.name
            lost = unknown(
                f"uses `{name}`, which cannot be followed exactly", *elements
            )
            results = [np.full(v.aval.shape, lost) for v in equation.outvars]
        for variable, result in zip(equation.outvars, results, strict=True):
            values[variable] = np.asarray(result, dtype=object)
    return [read(variable) for variable in jaxpr.outvars]
