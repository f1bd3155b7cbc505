"""Methods and regions by name, in any letter case."""

import inspect
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeVar

from . import methods, regions
from ._checks import suggestion

T = TypeVar("T")


def _classes(module: ModuleType, base: type) -> dict[str, Any]:
    members = {name: getattr(module, name) for name in module.__all__}
    return {
        name: member
        for name, member in members.items()
        if inspect.isclass(member)
        and issubclass(member, base)
        and not inspect.isabstract(member)
    }


METHODS = _classes(methods, methods.Method)
REGIONS = _classes(regions, regions.Region)

# What the papers call them.
_ALSO_KNOWN = {
    "Optimistic": ("ogda", "ogd", "og", "omd", "optimisticgda", "optimisticgradient"),
    "Extragradient": ("eg", "meg", "mirrorprox", "korpelevich"),
    "GDA": ("gd", "sgd", "sgda", "simgda", "altgda", "gradientdescentascent"),
    "Momentum": ("nm", "hb", "heavyball", "negativemomentum", "polyak"),
    "PastExtragradient": ("peg", "popov"),
    "AnchoredExtragradient": ("eag", "feg", "halpern"),
    "ProximalPoint": ("pp", "ppm", "ppa"),
    "ForwardBackwardForward": ("fbf", "tseng"),
    "GoldenRatio": ("graal", "agraal"),
    "CompetitiveGradient": ("cgd",),
    "Consensus": ("co",),
    "Symplectic": ("sga",),
    "Hamiltonian": ("hgd",),
    "Anderson": ("aa", "gdaam"),
}


def look_up(kind: str, name: Any, table: Mapping[str, T]) -> T:
    """The entry of `table` for a name, ignoring case, hyphens and underscores."""

    def plain(text: str) -> str:
        return "".join(letter for letter in text.lower() if letter not in "-_ ")

    if not isinstance(name, str):
        raise TypeError(f"The {kind} must be a name in quotes, got {name!r}.")
    for known, entry in table.items():
        if plain(known) == plain(name):
            return entry
    meant = (known for known in table if plain(name) in _ALSO_KNOWN.get(known, ()))
    hint = suggestion(next(meant, name), table)
    raise ValueError(f"There is no {kind} {name!r}. {hint}")


def plain_method(name: str) -> Any:
    """The method of this name, for the command line, which cannot nest methods."""
    build = look_up("method", name, METHODS)
    inner = inspect.signature(build).parameters.get("method")
    if inner is not None and inner.default is inner.empty:
        raise ValueError(
            f"{build.__name__} wraps another method, which the command line cannot "
            'name. Use Python, or a sweep file with method = { name = "GDA", '
            "step_size = 0.1 } in [method]."
        )
    return build
