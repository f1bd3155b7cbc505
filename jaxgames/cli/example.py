"""List the example sweep files, or write one to NAME.toml.

example:
  jaxgames example
  jaxgames example negative_momentum
"""

import argparse
import shlex
from pathlib import Path

from .._names import look_up


def examples() -> dict[str, Path]:
    """The example files by name: inside an installed package, or beside a clone's."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "sweeps"
    folder = folder if folder.is_dir() else package.parent / "sweeps"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="leave it out to list the examples")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="the file or folder to write to, or - to print",
    )
    parser.add_argument("--force", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> int:
    known = examples()
    if arguments.name is None:
        width = max(map(len, known), default=0)
        for name, path in known.items():
            title = path.read_text("utf-8").partition("\n")[0]
            print(f"{name:<{width}}  {title[1:].strip() if title[:1] == '#' else ''}")
        return 0
    source = look_up("example", arguments.name.removesuffix(".toml"), known)
    output = arguments.output or Path()
    if output == Path("-"):
        print(source.read_text("utf-8"), end="")
        return 0
    output = output / source.name if output.is_dir() else output
    content = source.read_bytes()
    if output.exists() and not arguments.force and output.read_bytes() != content:
        raise FileExistsError(
            f"{output} exists. Choose another --output, or replace it with --force."
        )
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(content)
    print(f"Wrote {output}. Run it with: jaxgames sweep {shlex.quote(str(output))}")
    return 0
