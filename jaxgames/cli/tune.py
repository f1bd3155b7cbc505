"""Rank tuned methods for a region of eigenvalues or a class of games.

Name the region, after any methods to limit the ranking to. Each NAME=VALUE sets a
parameter of the region, or holds one of the named methods' fixed. The exit status is 1
if no method converges.

example:
  jaxgames tune StronglyMonotone mu=1 L=100
  jaxgames tune Momentum Bilinear sigma_min=0.1 sigma_max=1 alternating=true
"""

import argparse
import functools
import inspect
from collections.abc import Collection
from typing import Any

from .._checks import suggestion
from .._names import REGIONS, look_up, plain_method
from .._printing import show
from .report import add_options, advise
from .settings import read_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="+",
        metavar="WORD",
        help=f"[METHOD ...] REGION NAME=VALUE ...; the regions: {', '.join(REGIONS)}",
    )
    add_options(parser)


def _own(build: type, settings: dict[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in _parameters(build) if name in settings}


def _parameters(build: type) -> Collection[str]:
    return inspect.signature(build).parameters.keys()


def run(arguments: argparse.Namespace) -> int:
    names = [word for word in arguments.words if "=" not in word]
    settings = read_settings([word for word in arguments.words if "=" in word])
    if not names:
        raise ValueError(f"Name a region. The choices are: {', '.join(REGIONS)}.")
    kind = look_up("region", names[-1], REGIONS)
    classes = [plain_method(name) for name in names[:-1]]
    known = [name for build in (kind, *classes) for name in _parameters(build)]
    for name, value in settings.items():
        if name not in known:
            takers = " or ".join(build.__name__ for build in (kind, *classes))
            raise ValueError(f"{takers} takes no {name!r}. {suggestion(name, known)}")
        if isinstance(value, list) and name not in ("values", "vertices"):
            raise ValueError(f"{name} must be one value. For a grid, use a sweep file.")
    if missing := [name for name in _parameters(kind) if name not in settings]:
        needed = " ".join(f"{name}=..." for name in missing)
        raise ValueError(f"{kind.__name__} needs {needed}")
    methods = [functools.partial(build, **_own(build, settings)) for build in classes]
    region = kind(**_own(kind, settings))
    read = {"kind": "region", "summary": f"Read {show(region)}"}
    return advise(arguments, region, methods, kind.__name__, read)
