"""Print pip constraints that hold each dependency at its lowest declared version."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    file = Path(__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(file.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["certify"]:
        name, floor = re.fullmatch(
            r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement
        ).groups()
        print(f"{name}=={floor}")
