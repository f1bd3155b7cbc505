"""The command as a process: signals, pipes and code pages."""

import os
import subprocess
import sys

import pytest

START = "from jaxgames.cli import main; raise SystemExit(main())"
# Ctrl-C arrives while JAX is imported, in a place that swallows exceptions.
IMPATIENT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Finder:
    def find_spec(self, name, *_):
        if name == "jax":
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                pass
sys.meta_path.insert(0, Finder())
"""
# A stand-in for `jaxgames example`, which need not import JAX.
COMMAND = """
import signal, sys, time, types, warnings
signal.signal(signal.SIGINT, signal.default_int_handler)
class Callback:
    def __del__(self):
        raise KeyboardInterrupt
module = sys.modules["jaxgames.cli.example"] = types.ModuleType("example")
module.add_arguments = lambda parser: None
module.run = lambda arguments: ({}, 0)[-1]
"""


def run(prelude, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, "-c", prelude + START, "example", "--no-cache"],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
        encoding="latin-1",
    )


@pytest.mark.parametrize(
    "prelude", [IMPATIENT, COMMAND.format("bool(Callback()), time.sleep(2)")]
)
def test_ctrl_c_is_never_swallowed(prelude):
    done = run(prelude)
    assert (done.returncode, done.stderr) == (130, "jaxgames: interrupted\n")


@pytest.mark.parametrize("lines", [1, 100_000])
def test_a_closed_pipe_is_quiet(lines):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(COMMAND.format(f"print('line\\n' * {lines})"), writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_output_survives_a_code_page_and_a_warning_is_one_line():
    prelude = COMMAND.format("print('2×2 η λ 表'), warnings.warn('Look.')")
    done = run(prelude, PYTHONIOENCODING="cp437")
    assert (done.returncode, done.stdout) == (0, "2x2 eta lambda \\u8868\n")
    assert done.stderr == "jaxgames: warning: Look.\n"
