"""The make targets that no other test reaches."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def output(*command):
    return subprocess.check_output(command, cwd=ROOT, text=True)


def test_windows_gets_its_own_paths():
    commands = output("make", "--dry-run", "test", "OS=Windows_NT", "VENV=absent")
    assert "absent/Scripts/pytest" in commands and "/bin/" not in commands


def test_every_dependency_is_held_at_its_floor():
    pins = output(sys.executable, "tests/lowest.py").split()
    declared = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert any(pin.startswith("jax==") for pin in pins)
    for pin in pins:
        name, floor = pin.split("==")
        assert f'"{name}' in declared and f'>={floor}"' in declared
    commands = output("make", "--dry-run", "test-lowest", "VENV=absent")
    assert "--constraint absent-lowest/lowest.txt" in commands
