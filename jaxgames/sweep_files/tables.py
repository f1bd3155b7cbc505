"""Turning the tables of a sweep file into the builders and keywords of a sweep."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._names import METHODS, REGIONS, look_up
from ..grids import sweep, sweep_trajectories
from .files import Files
from .values import Fixed, check_keys, read_value

Values: TypeAlias = Mapping[str, Any]

_TAKEN = {
    *inspect.signature(sweep).parameters,
    *inspect.signature(sweep_trajectories).parameters,
    *(
        "spectral_radius",
        "uncertain",
        "rate",
        "status",
        "residual",
        "point",
        "computed",
    ),
}
# The parameters whose value may be a table that builds something in its turn.
_NESTED = {"method": ("method", METHODS), "spectrum": ("region", REGIONS)}
_DEEPEST_METHOD = 4  # Each level can double the time to compile.


@dataclasses.dataclass(frozen=True)
class Part:
    """One table: what it builds, and the keywords of the sweep that this takes."""

    build: Callable[[Values], Any]
    keywords: tuple[str, ...] = ()
    name: str = ""

    def builder(self) -> Callable[..., Any]:
        """The function of its keywords that a sweep expects."""

        def builder(**values: Any) -> Any:
            return self.build(values)

        kind = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(name, kind) for name in self.keywords]
        vars(builder)["__signature__"] = inspect.Signature(parameters)
        return builder


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters.items()
    return {name: p for name, p in parameters if p.kind is not p.VAR_POSITIONAL}


def _takes_any(parameters: Iterable[inspect.Parameter]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in parameters)


class Tables:
    """Reads tables, and gathers their scalars and axes as `keywords`."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self.keywords: dict[str, Any] = {}

    def _keyword(self, title: str, key: str, value: Any) -> Part:
        """A new keyword. It is named after its key, and its table too if need be."""
        name = key
        while name in self.keywords or name in _TAKEN:
            name = f"{title.rpartition('.')[2]}_{name}"
        self.keywords[name] = value
        return Part(lambda values: values[name], (name,))

    def _argument(self, title: str, key: str, value: Any, is_ours: bool) -> Part:
        is_table = isinstance(value, dict)
        if (
            is_ours
            and key in _NESTED
            and (key == "method" or (is_table and "name" in value))
        ):
            return self.named(f"{title}.{key}", value, *_NESTED[key])
        value = read_value(
            f"{title}.{key}", value, self.files, key if is_ours else None
        )
        if not isinstance(value, Fixed):
            return self._keyword(title, key, value)
        array = value.value
        is_tuple = is_ours and key in ("players", "step_size", "extrapolation")
        fixed = tuple(array.tolist()) if is_tuple and array.ndim == 1 else array
        return Part(lambda _: fixed)

    def _check_counts(self, function: Any, arguments: Mapping[str, Part]) -> None:
        """Refuse a count above its limit now, and not after the cells before it."""
        for field in getattr(function, "__dataclass_fields__", {}).values():
            convert, part = field.metadata.get("converter"), arguments.get(field.name)
            if convert and part and field.metadata.get("static"):
                for axis in (np.asarray(self.keywords[k]) for k in part.keywords):
                    if axis.dtype.kind == "i":
                        convert(axis.max().item())

    def call(
        self,
        title: str,
        table: Values,
        functions: Mapping[str, Callable[..., Any]],
        *,
        is_ours: bool = True,
    ) -> Part:
        """A call of a function with a table's entries.

        Several functions make an axis of their names, and each gets the entries it
        takes.
        """
        taken = {name: _parameters(function) for name, function in functions.items()}
        every = [p for parameters in taken.values() for p in parameters.values()]
        named = [p for p in every if p.kind is not p.VAR_KEYWORD]
        allowed = table if _takes_any(every) else [p.name for p in named]
        required = [p.name for p in named if p.default is p.empty]
        check_keys(
            f"[{title}] {', '.join(functions)}".strip(), table, allowed, required
        )
        arguments = {k: self._argument(title, k, v, is_ours) for k, v in table.items()}
        for function in functions.values() if is_ours else ():
            self._check_counts(function, arguments)
        choice = Part(lambda _: next(iter(functions)))
        if len(functions) > 1:
            label = f"{title.rpartition('.')[2]}_name"
            choice = self._keyword(title, label, list(functions))

        def build(values: Values) -> Any:
            name = choice.build(values)
            own = arguments if _takes_any(every) else taken[name]
            given = {k: part.build(values) for k, part in arguments.items() if k in own}
            return functions[name](**given)

        parts = (*arguments.values(), choice)
        keywords = tuple(name for part in parts for name in part.keywords)
        return Part(build, keywords, ", ".join(functions))

    def named(self, title: str, table: Any, kind: str, known: Values) -> Part:
        """A table whose `name` picks one of the known classes, or a list of them."""
        if not isinstance(table, dict) or table.get("name") in (None, []):
            raise ValueError(
                f'[{title}] must be a table with a name, such as name = "'
                f'{next(iter(known))}". The choices are: {", ".join(known)}.'
            )
        if title.count("method") > _DEEPEST_METHOD:
            raise ValueError(f"Methods nest at most {_DEEPEST_METHOD} deep: [{title}].")
        entries = dict(table)
        names = entries.pop("name")
        names = names if isinstance(names, list) else [names]
        functions = [look_up(kind, name, known) for name in names]
        return self.call(title, entries, {f.__name__: f for f in functions})
