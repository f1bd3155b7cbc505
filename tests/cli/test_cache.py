"""The command line's compilation cache."""

import os
import subprocess
import sys

import jax
import pytest

from jaxgames.cli import cache


@pytest.fixture
def updates(tmp_path, monkeypatch):
    """The changes to JAX's configuration, which are recorded and not made."""
    made = {}
    values = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True}
    monkeypatch.setattr(type(jax.config), "values", values)
    monkeypatch.setattr(jax.config, "update", made.__setitem__)
    monkeypatch.setattr(
        cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache"
    )
    return made


def test_it_is_kept_in_the_users_folder(updates, tmp_path):
    cache.keep_compiled_programs()
    assert updates["jax_compilation_cache_dir"] == str(tmp_path / "cache" / "compiled")


@pytest.mark.parametrize(
    "setting",
    [{"jax_compilation_cache_dir": "mine"}, {"jax_enable_compilation_cache": False}],
)
def test_the_users_own_settings_win(updates, tmp_path, setting):
    jax.config.values.update(setting)
    cache.keep_compiled_programs()
    assert not updates and not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written_is_passed_over(updates, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    cache.keep_compiled_programs()
    assert not updates


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets XDG_CACHE_HOME")
def test_a_command_fills_it_and_survives_damage(tmp_path):
    own = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}

    def run(line):
        done = subprocess.run(
            [sys.executable, "-m", "jaxgames", *line.split()],
            cwd=tmp_path,
            env=own | {"XDG_CACHE_HOME": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0 and not done.stderr
        return list(tmp_path.glob("jaxgames/compiled/*-cache"))

    run("example negative_momentum --no-cache")
    assert not (tmp_path / "jaxgames").exists()
    line = "sweep negative_momentum.toml -q --no-picture --force"
    entries = run(line)
    assert entries and run(line) == entries
    for entry in entries:
        entry.write_text("damaged")
    run(line)
