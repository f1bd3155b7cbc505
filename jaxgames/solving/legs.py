"""A run from start to end, in legs between which it is probed and reported on."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .loop import Loop, Run
from .scrutiny import Scrutiny
from .stopping import Progress, Status

# Reports come at every step at first, and then ever more rarely.
_REPORT_SHARE, _LONGEST_SILENCE = 16, 1000


def run_to_end(
    loop: Loop, run: Run, budget: Int[Array, ""], *, scrutinise: bool, show: bool
) -> tuple[Run, Int[Array, ""]]:
    """The run with its final status, and the evaluations spent on probes."""
    referee, scrutiny = loop.referee, Scrutiny.at_start(loop.referee)
    probing = scrutinise and loop.stop_at_tolerance

    def leg(carry: tuple[Run, Scrutiny, Array]) -> tuple[Run, Scrutiny, Array]:
        run, scrutiny, _ = carry
        end = jnp.minimum(budget, scrutiny.window_end) if probing else budget
        stop, steps = end, run.progress.steps
        if show:
            silence = jnp.clip(steps // _REPORT_SHARE, 1, _LONGEST_SILENCE)
            stop = steps + jnp.minimum(silence, end - steps)
        run = loop._replace(referee=scrutiny.applied_to(referee)).finish(run, stop)
        if probing:
            scrutiny, progress = _reviewed(
                loop, run, scrutiny, run.progress.steps == end
            )
            run = run._replace(progress=progress)
        if show:
            _report(loop, run.progress, budget, last=False)
        return run, scrutiny, run.progress.running & (run.progress.steps < budget)

    if probing or show:
        start = run, scrutiny, jnp.ones((), bool)
        run, scrutiny, _ = jax.lax.while_loop(lambda carry: carry[2], leg, start)
    else:
        run = loop.finish(run, budget)
    if probing:
        verdict = scrutiny.final(referee, run.progress)
    elif scrutinise:
        scrutiny, verdict = judged_at_end(loop, run, scrutiny)
    else:
        verdict = referee.with_tolerance(run.progress)
    if show:
        _report(loop, verdict, budget, last=True)
    return run._replace(progress=verdict), scrutiny.evaluations


def judged_at_end(
    loop: Loop, run: Run, scrutiny: Scrutiny
) -> tuple[Scrutiny, Progress]:
    """The default test, for a run that did not stop for it on the way."""
    scrutiny, progress = _reviewed(loop, run, scrutiny, True)
    return scrutiny, scrutiny.final(loop.referee, progress)


def _reviewed(
    loop: Loop, run: Run, scrutiny: Scrutiny, window_ended: Array | bool
) -> tuple[Scrutiny, Progress]:
    scrutiny, progress = scrutiny.after_window(loop.referee, run.progress, window_ended)
    at = run.point, run.iterate.field, run.iterate.drawn
    return jax.lax.cond(
        scrutiny.is_due(progress),
        lambda: scrutiny.after_probe(loop.stepper, loop.referee, progress, *at),
        lambda: (scrutiny, progress),
    )


def _report(loop: Loop, progress: Progress, budget: Array, *, last: bool) -> None:
    def write(*values: np.ndarray) -> None:
        steps, budget, residual, status = (np.asarray(x).item() for x in values)
        line = f"\rsolve: step {steps:,} of at most {budget:,}, residual {residual:.2e}"
        ending = f", {Status(status).name}\n" if last else ""
        print(line, end=ending, file=sys.stderr, flush=True)

    residual = loop.referee.residuals.norm(progress.squared)
    jax.debug.callback(write, progress.steps, budget, residual, progress.status)
