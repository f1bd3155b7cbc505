"""The example in every docstring gives the output that it shows."""

import doctest
import importlib
import pkgutil

import equinox as eqx
import jax
import matplotlib.pyplot as plt
import numpy as np
import optax
import pytest

import jaxgames as jg

NAMES = {"jg": jg, "jax": jax, "jnp": jax.numpy, "np": np, "eqx": eqx, "optax": optax}
EXAMPLES = [
    test
    for found in pkgutil.walk_packages(jg.__path__, "jaxgames.")
    if found.name != "jaxgames.__main__"
    for test in doctest.DocTestFinder().find(
        importlib.import_module(found.name), globs=NAMES
    )
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report, runner = [], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    result = runner.run(example, out=report.append)
    plt.close("all")
    assert result.attempted and not result.failed, "".join(report)
