"""Shugart's Fig. 2 on a 40×40 grid, against building each cell's program in CVXPY.

Both sides maximise the same margin with Clarabel at the same tolerances. The baselines
have the method written in by hand, so they pay nothing for deriving it. They run on a
random sample of the cells, and their times are scaled up to the grid.

Run as `python -m benchmarks.certificates`. Given the path of another checkout, it
instead compares the two on single proofs that need no history.
"""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import jaxgames as jg
from benchmarks.harness import Timing, heading, measure, show_ratio, show_time

STEP_SIZES = np.linspace(0.025, 1, 40)
MOMENTA = np.linspace(-0.975, 0, 40)
SAMPLE = 120
NODES = list(itertools.product(range(3), repeat=2))
SETTINGS = {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}

SINGLE_PROOFS = """
import json, time
import jaxgames as jg
from jaxgames.regions import ConvexConcave, StronglyMonotone

paper = jg.Momentum(0.2, -0.5, alternating=True)
cases = {
    "GDA": (jg.GDA(0.05), StronglyMonotone(0.2, 1)),
    "optimistic": (jg.Optimistic(0.4), StronglyMonotone(0.1, 1)),
    "extragradient, mu = 0": (jg.Extragradient(0.5), StronglyMonotone(0, 1)),
    "alternating momentum": (paper, ConvexConcave(0.1, 1)),
    "alternating momentum, mu = 0": (paper, ConvexConcave(0, 1)),
    "alternating GDA": (jg.GDA(0.1, alternating=True), ConvexConcave(0.2, 1)),
    "past extragradient": (jg.PastExtragradient(0.3), StronglyMonotone(0.1, 1)),
    "alternating optimistic": (
        jg.Optimistic(0.3, alternating=True), ConvexConcave(0.1, 1)
    ),
}
results = {}
for label, case in cases.items():
    seconds = []
    for _ in range(4):
        start = time.process_time()
        certificate = jg.certify(*case)
        seconds.append(time.process_time() - start)
    assert certificate.exact and not getattr(certificate, "history", 0)
    results[label] = certificate.rate, seconds[0], min(seconds[1:])
print(json.dumps(results))
"""


def gram_data(eta: float, beta: float) -> tuple[list[tuple], np.ndarray]:
    """For each player `ξ_t`, `ξ_{t+1}` and the 72 inequalities; and their f terms."""
    basis = np.eye(10)
    g = dict(zip(NODES, [0 * basis[0], *basis[2:]], strict=True))
    smooth = list(itertools.combinations(NODES, 2))
    lines = [
        (player, a, b)
        for a, b in itertools.permutations(NODES, 2)
        for player in (0, 1)
        if a[1 - player] == b[1 - player]
    ]
    players = []
    for player, query in enumerate([(1, 1), (2, 1)]):
        velocity = beta * basis[1] - eta * g[query]
        z = [0 * basis[0], basis[0], basis[0] + velocity]
        matrices = []
        for a, b in smooth:
            d, h = z[a[player]] - z[b[player]], g[a] - g[b]
            matrices.append(np.outer(d, d) - np.outer(h, h))
        for owner, a, b in lines:
            d, h = z[a[player]] - z[b[player]], g[a] - g[b]
            form = -np.outer(g[b], d) - np.outer(d, g[b]) - np.outer(h, h)
            matrices.append(form * (owner == player))
        now = np.array([z[1], basis[1], g[1, 1]])
        players.append((now, np.array([z[2], velocity, g[2, 2]]), np.array(matrices)))
    unit = dict(zip(NODES, np.eye(9), strict=True))
    values = [(1 - 2 * player) * (unit[a] - unit[b]) for player, a, b in lines]
    return players, np.vstack([np.zeros((len(smooth), 9)), values])


def certified_by_cvxpy(eta: float, beta: float, vectorised: bool) -> bool:
    """Build and solve one cell's program."""
    players, values = gram_data(eta, beta)
    weights, margin = cp.Variable(72, nonneg=True), cp.Variable()
    constraints, trace = [weights @ values == 0], 0
    for now, later, matrices in players:
        Q = cp.Variable((3, 3), symmetric=True)
        if vectorised:
            used = cp.reshape(weights @ matrices.reshape(72, -1), (10, 10), order="C")
        else:
            used = sum(weights[k] * m for k, m in enumerate(matrices) if m.any())
        S = now.T @ Q @ now - later.T @ Q @ later - used
        constraints += [S[0] == 0, S[1:, 1:] >> margin * np.eye(9)]
        constraints += [Q >> margin * np.eye(3)]
        trace += cp.trace(Q)
    problem = cp.Problem(cp.Maximize(margin), [*constraints, trace == 1])
    problem.solve(cp.CLARABEL, max_threads=1, **SETTINGS)
    return bool(margin.value > 1e-8)


def single_proofs(checkout: Path) -> dict[str, list[float]]:
    """Each proof's rate, and the CPU time of its first and of its best call."""
    settings = {"PYTHONPATH": str(checkout), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", SINGLE_PROOFS]
    return json.loads(
        subprocess.check_output(command, cwd=checkout, env=os.environ | settings)
    )


def compare_with(other: Path) -> None:
    heading(f"Time of an exact proof that needs no history, against {other}")
    ours, theirs = single_proofs(Path(__file__).parents[1]), single_proofs(other)
    for label, (rate, first, best) in ours.items():
        their_rate, their_first, their_best = theirs[label]
        np.testing.assert_allclose(rate, their_rate, atol=1e-5)
        show_ratio(f"{label}, {best * 1e3:.0f} ms", best / their_best, at_most=1.5)
        show_ratio(f"  first call, {first:.1f} s", first / their_first, at_most=1.5)


def main() -> None:
    heading("Certified region of alternating momentum, mu = 0, 40×40 cells")
    ours = measure(
        lambda: jg.sweep_certificates(
            jg.Momentum,
            jg.regions.ConvexConcave(0, 1),
            step_size=STEP_SIZES,
            momentum=MOMENTA,
            alternating=True,
        ),
        repeats=1,
    )
    show_time("sweep_certificates", ours)
    certified = ours.result["certified"].values
    sample = np.random.default_rng(0).choice(certified.size, SAMPLE, replace=False)
    cells = list(zip(*np.unravel_index(sample, certified.shape), strict=True))
    certified_by_cvxpy(0.2, -0.5, True)
    solved = (ours.result["verdict"] != "diverges").mean().item()

    for label, vectorised in (("a sum over inequalities", False), ("vectorised", True)):
        theirs = measure(
            lambda v=vectorised: [
                certified_by_cvxpy(STEP_SIZES[i], MOMENTA[j], v) for i, j in cells
            ],
            repeats=0,
        )
        assert theirs.result == [certified[cell] for cell in cells]
        seconds = theirs.best * certified.size / SAMPLE
        show_time(f"CVXPY in each cell, {label}", Timing(None, seconds, seconds))
        show_ratio("  speed-up", seconds / ours.best, at_least=3)
        show_ratio(
            "  if it too skipped cells that diverge", solved * seconds / ours.best
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        compare_with(Path(sys.argv[1]).resolve())
    else:
        main()
