"""Check a saved certificate in exact arithmetic, without a solver.

The inequalities are rebuilt from the method and the class that the file states. The
exit status is 0 if the proof holds, 1 if it does not, and 2 if the file is unreadable.

example:
  jaxgames certify GDA StronglyMonotone mu=1 L=10 step_size=0.01 --output proof.json
  jaxgames verify proof.json
"""

import argparse
from pathlib import Path

from ..certificates import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a certificate, in JSON")


def run(arguments: argparse.Namespace) -> int:
    certificate = verify(arguments.file)
    print(certificate)
    return 0 if certificate else 1
