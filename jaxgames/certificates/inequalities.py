"""The inequalities that every game of a class satisfies, as quadratic forms.

Vectors are rows of weights on a Gram basis, with a basis for each block: `x` and `y`
for convex-concave functions, the whole point for monotone fields. The solution is the
origin, and fields and function values are divided by `L`. The arrays may hold floats,
fractions or polynomials in `mu`.

Shugart, Wang and Altschuler, *Negative Momentum for Convex-Concave Optimization*, §5.2.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Products(NamedTuple):
    """Inequality number `owner[k]` has the term `<left[k], right[k]>`."""

    owner: np.ndarray
    left: np.ndarray
    right: np.ndarray


class Inequalities(NamedTuple):
    """Quantities that are never negative.

    Each is a sum of products from the blocks, plus a common multiple of the function
    values at the points with the signs in its row of `values`.
    """

    names: tuple[str, ...]
    blocks: tuple[Products, ...]
    values: np.ndarray


def _label(index: int | np.integer) -> str:
    return str(index - 1) if index else "*"


def _joined(*parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Products:
    return Products(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def monotone(
    points: Sequence[np.ndarray], fields: Sequence[np.ndarray], mu: Any
) -> Inequalities:
    """Lipschitz continuity and strong monotonicity between any two of the points."""
    i, j = np.triu_indices(len(points[0]), 1)
    pairs = [f"(z{_label(a)},z{_label(b)})" for a, b in zip(i, j, strict=True)]
    names = tuple(kind + pair for kind in ("lipschitz", "monotone") for pair in pairs)
    owner, blocks = np.arange(len(pairs)), []
    for z, g in zip(points, fields, strict=True):
        d, h = z[i] - z[j], g[i] - g[j]
        blocks.append(
            _joined((owner, d - h, d + h), (owner + len(pairs), h - d * mu, d))
        )
    return Inequalities(names, tuple(blocks), np.zeros((len(names), 0), int))


@functools.cache
def _grid(nx: int, ny: int) -> tuple[tuple[str, ...], list[np.ndarray], np.ndarray]:
    """The names, pairs of nodes and signs of function values on an `nx × ny` grid."""
    nodes = [(_label(a), _label(b)) for a in range(nx) for b in range(ny)]
    ordered = list(itertools.permutations(range(len(nodes)), 2))
    families = {
        "smooth(x{0},y{1},x{2},y{3})": [(i, j) for i, j in ordered if i < j],
        "convex(x{0},x{2},y{1})": [(i, j) for i, j in ordered if i % ny == j % ny],
        "concave(y{1},y{3},x{0})": [(i, j) for i, j in ordered if i // ny == j // ny],
    }
    names = tuple(
        name.format(*nodes[i], *nodes[j])
        for name, pairs in families.items()
        for i, j in pairs
    )
    pairs = [np.array(family).T for family in families.values()]
    unit = np.eye(len(nodes), dtype=int)
    values = [
        s * (unit[i] - unit[j]) for s, (i, j) in zip((0, 1, -1), pairs, strict=True)
    ]
    return names, pairs, np.concatenate(values)


def convex_concave(
    points: Sequence[np.ndarray],
    fields: Sequence[np.ndarray],
    mu: Any,
    shape: tuple[int, int],
) -> Inequalities:
    """Smoothness between any two nodes of a grid, and co-coercivity along its lines.

    The co-coercivities are those of Shugart's Lemma 2.4 times `2 (1 - mu)`, so that
    they are polynomials in `mu` and still hold at `mu = 1`.
    """
    names, pairs, values = _grid(*shape)
    counts = np.cumsum([family.shape[1] for family in pairs])
    owners, blocks = np.split(np.arange(len(names)), counts[:-1]), []
    for line, (z, g) in enumerate(zip(points, fields, strict=True), 1):
        i, j = pairs[0]
        d, h = z[i] - z[j], g[i] - g[j]
        smooth = (owners[0], d - h, d + h)
        i, j = pairs[line]
        d = z[i] - z[j]
        excess = g[i] - g[j] - d * mu
        tangent = (owners[line], (2 * g[j] + d * mu) * (mu - 1), d)
        blocks.append(_joined(smooth, tangent, (owners[line], -excess, excess)))
    return Inequalities(names, tuple(blocks), values)


def weighted_sum(products: Products, weights: Sequence[Any]) -> np.ndarray:
    """Twice the symmetric matrix of `Σ weights[k] * (inequality k)` in one block."""
    total = np.zeros((products.left.shape[1],) * 2, object)
    for owner, left, right in zip(*products, strict=True):
        if weights[owner]:
            i, j = np.flatnonzero(left), np.flatnonzero(right)
            total[np.ix_(i, j)] += np.outer(left[i] * weights[owner], right[j])
    return total + total.T
