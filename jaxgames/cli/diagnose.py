"""Rank tuned methods for a game's Jacobian, or for a list of its eigenvalues.

It prints the ranking and a line of Python for the winner, and draws the spectrum under
the winner's convergence region. The exit status is 1 if no method converges.

example:
  jaxgames diagnose jacobian.npy --players 100,100
  jaxgames diagnose eigenvalues.csv --json
"""

import argparse
from pathlib import Path

from .._names import METHODS, look_up
from ..readers import read_array
from ..regions import Eigenvalues
from ..spectral import Linearization
from .report import add_options, advise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=".npy, .npz, .mat, .mtx, or a table")
    parser.add_argument(
        "--players",
        metavar="N,M",
        help="each player's number of variables, which alternating methods need",
    )
    parser.add_argument("--name", help="which array of a .npz or .mat file")
    parser.add_argument(
        "--methods", metavar="A,B", help="tune only these, such as GDA,Momentum"
    )
    add_options(parser)


def _players(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(size) for size in text.split(",")]
    except ValueError:
        raise ValueError(
            f"--players must be whole numbers such as 100,100; got {text!r}."
        ) from None


def run(arguments: argparse.Namespace) -> int:
    players = _players(arguments.players)
    names = arguments.methods.split(",") if arguments.methods else []
    methods = [look_up("method", name, METHODS) for name in names]
    array = read_array(arguments.file, name=arguments.name)
    if array.ndim == 1 and players is not None:
        raise ValueError(
            f"{arguments.file} is a list of eigenvalues, which has no players. Give "
            "the Jacobian itself, or leave out --players."
        )
    target = Eigenvalues(array) if array.ndim == 1 else Linearization(array, players)
    return advise(arguments, target, methods, arguments.file.stem)
