import jax
import numpy as np
import pytest

from jaxgames.cli import main, selftest
from jaxgames.cli.workloads import WORKLOADS, Workload


@pytest.mark.slow
def test_a_stand_in_accelerator_agrees_with_the_cpu(capsys, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(selftest, "_FINER", 2)
    assert main(["selftest", "dense-runs", "--dtype", "float64", "--no-cache"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert jax.__version__ in lines[0] and lines[1].startswith("gpu: 1 x")
    assert lines[-1].split()[:2] == ["dense-runs", "float64"]
    assert lines[-1].endswith("ok")


def test_a_kernel_that_differs_or_fails_is_reported(capsys, monkeypatch):
    def refused(*_):
        raise NotImplementedError("no such operation")

    def on_cpu(names, dtypes):
        return {
            (name, "float32"): selftest._Outcome(np.ones(9), 1, 1) for name in names
        }

    wrong = Workload(lambda *_: lambda: (np.full(9, 1.01), 9), "cells")
    monkeypatch.setitem(WORKLOADS, "region", Workload(refused, "cells"))
    monkeypatch.setitem(WORKLOADS, "runs", wrong)
    monkeypatch.setattr(selftest, "_on_cpu", on_cpu)
    assert main(["selftest", "region", "runs", "--dtype", "float32", "--no-cache"]) == 1
    *_, first, second = capsys.readouterr().out.splitlines()
    assert "FAILED NotImplementedError: no such operation" in first
    assert second.endswith("1e-02  DIFFERS")


@pytest.mark.slow
def test_every_kernel_on_the_cpu(capsys):
    assert main(["selftest", "--no-cache"]) == 0
    assert capsys.readouterr().out.count(" ok\n") == 2 * len(WORKLOADS)
