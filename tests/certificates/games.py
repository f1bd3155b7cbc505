"""Random nonlinear games of each class, whose solution lies on kinks and boundaries."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxgames as jg
from jaxgames.regions import Cocoercive, ConvexConcave, WeakMinty

SIZE = 2


def _orthogonal(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def _bent(v, turn, shift):
    """The gradient of a convex, 1-smooth function that is flat in places; 0 at 0."""
    return turn.T @ (jnp.clip(turn @ v + shift, -1, 1) - jnp.clip(shift, -1, 1))


def _convex_concave(region, z, p):
    """A class with `L_xy` must have `L ≥ max(L_x, L_y) + L_xy`."""

    def own(name, default):
        value = getattr(region, name)
        return default if value is None else value

    x, y = z[:SIZE], z[SIZE:]
    mus = [own(name, region.mu) for name in ("mu_x", "mu_y")]
    tops = [own(name, region.L) for name in ("L_x", "L_y")]
    coupling = region.L_xy
    spans = [top - mu for top, mu in zip(tops, mus, strict=True)]
    if coupling is None:
        spans = [span * p["share"] for span in spans]
        coupling = (region.L - region.mu) * (1 - p["share"])
    (U, V, B), (a, b) = p["halves"], p["shift"].reshape(2, SIZE)
    return jnp.concatenate(
        [
            mus[0] * x + spans[0] * _bent(x, U, a) + coupling * B @ y,
            mus[1] * y + spans[1] * _bent(y, V, b) - coupling * B.T @ x,
        ]
    )


def _field(region, z, p):
    """A field of the class with a zero at the origin."""
    (U, V), shift = p["turns"], p["shift"]
    if isinstance(region, ConvexConcave):
        return _convex_concave(region, z, p)
    if isinstance(region, Cocoercive):
        folded = V @ (abs(U @ z + shift) - abs(shift))
        return region.mu * z + (region.L - region.mu) * (z + folded) / 2
    skew = U.T @ jnp.concatenate([(U @ z)[SIZE:], -(U @ z)[:SIZE]])
    if isinstance(region, WeakMinty):
        # Its length and its slope along a ray are from 0.7 L to L, and it turns back.
        r, cosine = jnp.linalg.norm(z), -0.7 * region.rho * region.L
        length = region.L * (0.85 + 0.15 * jnp.sinc(r))
        return length * (cosine * z + (1 - cosine**2) ** 0.5 * skew)
    bent, turning = p["share"], 1 - p["share"]
    rotation = region.mu * z + (region.L**2 - region.mu**2) ** 0.5 * skew
    gradient = region.mu * z + (region.L - region.mu) * _bent(z, V, shift)
    return turning * rotation + bent * gradient


class RandomGame(jg.Game):
    """Two players. `term` is `None`, `"box"`, `"ball"` for each, or `"lasso"`."""

    numbers: dict
    region: object
    term: str | None = eqx.field(static=True)

    @classmethod
    def draw(cls, rng, region, term):
        numbers = {
            "turns": np.stack([_orthogonal(rng, 2 * SIZE) for _ in range(2)]),
            "halves": np.stack([_orthogonal(rng, SIZE) for _ in range(3)]),
            "shift": rng.normal(size=2 * SIZE),
            "share": np.clip(rng.uniform(-0.3, 1.3), 0, 1),
            "anchor": rng.normal(size=(2, SIZE)) * 10 ** rng.uniform(-0.5, 1),
        }
        # The weak Minty condition holds for F + ∂h only about the centre of a ball.
        numbers["anchor"] *= not isinstance(region, WeakMinty)
        return cls(numbers, region, term)

    @property
    def players(self):
        return 2

    @property
    def constrained(self):
        return self.term is not None

    @property
    def has_proximal(self):
        return self.term == "lasso"

    @property
    def solution(self):
        return self.prox(tuple(self.numbers["anchor"]), 1.0)

    def project_player(self, player, part):
        if self.term == "ball":
            return part / jnp.maximum(jnp.linalg.norm(part), 1)
        return jnp.clip(part, -1, 1) if self.term else part

    def prox_player(self, player, part, step_size):
        if self.has_proximal:
            part = jnp.sign(part) * jnp.maximum(abs(part) - step_size / 2, 0)
        return self.project_player(player, part)

    def field(self, z, *args):
        solution = jnp.concatenate(self.solution)
        push = self.numbers["anchor"].ravel() - solution
        value = _field(self.region, jnp.concatenate(z) - solution, self.numbers)
        return tuple((value - push).reshape(2, SIZE))


def random_games(region, term, count, seed=0):
    """A batch of games, and a start for each, which need not be feasible."""
    rng = np.random.default_rng(seed)
    games = [RandomGame.draw(rng, region, term) for _ in range(count)]
    starts = rng.normal(size=(2, count, SIZE)) * 10 ** rng.uniform(-1, 1, (count, 1))
    return jax.tree.map(lambda *x: np.stack(x), *games), tuple(starts)
