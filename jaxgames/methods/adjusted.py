"""Methods that adjust the field by products with its Jacobian `J`."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from .._checks import Scalar, flag, real
from .._trees import add, floats, scale, subtract
from ..games import Game
from .momentum import HeavyBall, MomentumState
from .parts import StepSize, positive, refuse_constraints, step_sizes

Field = Callable[[PyTree], PyTree]


def _of_coordinates(field: Field, point: PyTree) -> Field:
    return lambda coordinates: floats(field(eqx.combine(coordinates, point)))


def field_and_pullback(field: Field, point: PyTree) -> tuple[PyTree, PyTree]:
    """`F` and `J'F`, the gradient of `|F|² / 2`, by one vector-Jacobian product."""
    value, pull = jax.vjp(_of_coordinates(field, point), floats(point))
    return value, pull(value)[0]


def consensus_direction(field: Field, point: PyTree, penalty: Any) -> PyTree:
    """`F + penalty * J'F` for the function `field` at `point`."""
    value, pulled = field_and_pullback(field, point)
    return add(value, scale(penalty, pulled))


class _Adjusted(HeavyBall):
    """Heavy ball along a direction whose projection would have false fixed points."""

    @abc.abstractmethod
    def _direction(self, field: Field, point: PyTree) -> PyTree:
        """What replaces `field(point)` in the heavy-ball step."""

    def step(self, game: Game, state: MomentumState, *args: Any) -> MomentumState:
        refuse_constraints(self, game)
        direction = self._direction(lambda z: game.field(z, *args), state.point)
        return self._follow(direction, game, state)


class Consensus(_Adjusted):
    """Consensus optimisation: `z⁺ = z - η (F + τ J'F) + β (z - z⁻)`.

    The penalty descends `|F|² / 2`, which moves the eigenvalues to the right, so that
    positive momentum accelerates it. A large one also attracts to unstable stationary
    points. Two evaluations a step: the field and one vector-Jacobian product. It
    takes no constraints.

    Mescheder, Nowozin and Geiger, *The Numerics of GANs*; with momentum, *Unified
    Spectral Analysis and Accelerated Convergence in Multi-Player Differentiable
    Games*, Proposition 12.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        penalty: τ.
        momentum: β.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> method = jg.Consensus(0.5, penalty=1.0)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.0, 1.0]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    penalty: Scalar = eqx.field(converter=real("penalty", minimum=0))
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def _direction(self, field: Field, point: PyTree) -> PyTree:
        return consensus_direction(field, point, self.penalty)


class Hamiltonian(_Adjusted):
    """Hamiltonian gradient descent: `z⁺ = z - η J'F + β (z - z⁻)`.

    It minimises `|F|² / 2`, so it is drawn to every stationary point, stable or not.
    On a linear game whose singular values lie in `[a, b]`, `η = 4 / (a + b)²` and
    `β = ((b - a) / (b + a))²` give the rate `(b - a) / (b + a)`. Two evaluations a
    step: the field and one vector-Jacobian product. It takes no constraints.

    Abernethy, Lai and Wibisono, *Last-Iterate Convergence Rates for Min-Max
    Optimization*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        momentum: β.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> method = jg.Hamiltonian(0.5)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.5, 0.5]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def _direction(self, field: Field, point: PyTree) -> PyTree:
        return field_and_pullback(field, point)[1]


class Symplectic(_Adjusted):
    """Symplectic gradient adjustment: `z⁺ = z - η (F + λ A'F) + β (z - z⁻)`.

    `A = (J - J') / 2` is the rotating part of the Jacobian. The adjustment damps
    rotation and vanishes on a potential game, where `Consensus` can converge to a
    maximum. Three evaluations a step: the field, and a product with each of `J` and
    `J'`. It takes no constraints.

    Balduzzi, Racanière, Martens, Foerster, Tuyls and Graepel, *The Mechanics of
    n-Player Differentiable Games*, with a fixed λ.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        adjustment: λ.
        momentum: β.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> method = jg.Symplectic(0.5)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.0, 1.0]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    adjustment: Scalar = eqx.field(default=1.0, converter=real("adjustment"))
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 3

    def _direction(self, field: Field, point: PyTree) -> PyTree:
        value, push = jax.linearize(_of_coordinates(field, point), floats(point))
        (pulled,) = jax.linear_transpose(push, floats(point))(value)
        return add(value, scale(self.adjustment / 2, subtract(pulled, push(value))))


class RealSpectrumMomentum(_Adjusted):
    """Heavy ball on `G(z) = (F(z - γ F(z)) - F(z)) / γ`: `z⁺ = z - η G + β (z - z⁻)`.

    `G` is a finite difference for `-JF`. Its Jacobian `-J²` has a real spectrum on a
    bilinear game. With singular values in `[a, b]`, `η = 4 / (a + b)²` and
    `β = ((b - a) / (b + a))²` give the rate `(b - a) / (b + a)`, the best possible for
    its two evaluations a step. It diverges if `J` has a real eigenvalue other than
    zero, and takes no constraints.

    *Unified Spectral Analysis and Accelerated Convergence in Multi-Player
    Differentiable Games*, equation (25) and Proposition 4.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        extrapolation: γ, which is positive. On a linear game it has no effect.
        momentum: β.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> method = jg.RealSpectrumMomentum(0.5, 1.0, 0.0)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.5, 0.5]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    extrapolation: Scalar = eqx.field(converter=positive("extrapolation"))
    momentum: Scalar = eqx.field(converter=real("momentum"))
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def _direction(self, field: Field, point: PyTree) -> PyTree:
        here = field(point)
        ahead = field(subtract(point, scale(self.extrapolation, here)))
        return scale(1 / self.extrapolation, subtract(ahead, here))
